# Serves every *.gslm file on the volume `gramserve-models`. Set the image to the one that you built.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gramserve
spec:
  selector:
    matchLabels: {app: gramserve}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: {app: gramserve}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      # A Service named gramserve would otherwise set GRAMSERVE_PORT to a URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 50
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: gramserve
          image: gramserve:0.3.0
          args: [serve, /models, --workers, "2", --json-logs]
          env:
            - name: GRAMSERVE_API_KEY
              valueFrom:
                secretKeyRef: {name: gramserve, key: api-key, optional: true}
            # For memories, see postgresql.yaml.
            - name: GRAMSERVE_MEMORIES
              valueFrom:
                secretKeyRef: {name: gramserve, key: memories, optional: true}
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef: {name: gramserve, key: database-password, optional: true}
          ports:
            - {name: http, containerPort: 8000}
          # The page cache counts against the limit: allow twice the models' size, and 1 GiB.
          # An ARPA, count or text file in `args` is compiled into /tmp by each new pod, which takes
          # up to 2 GiB more. With memories, add --memories-ram (1 GiB) for each worker.
          resources:
            requests: {cpu: "2", memory: 2Gi, ephemeral-storage: 1Gi}
            limits: {memory: 2Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
          lifecycle:
            preStop: # the pod leaves the Service before it stops listening
              exec: {command: [sleep, "5"]}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: models, mountPath: /models, readOnly: true}
            - {name: snapshots, mountPath: /tmp}
      volumes:
        - name: models
          persistentVolumeClaim: {claimName: gramserve-models, readOnly: true}
        - name: snapshots
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: gramserve
spec:
  selector: {app: gramserve}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: gramserve
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: gramserve}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gramserve
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: gramserve}
