# Serves the folder `web`, built with --shards 2, from the volume `gramserve-models`.
# Pod i has shard i modulo SHARDS, so twice as many pods as shards gives each a replica. For more
# shards, raise SHARDS and `replicas`, and list every pod in the gateway's GRAMSERVE_SHARDS.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gramserve-shard
spec:
  serviceName: gramserve-shard
  replicas: 4
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: gramserve-shard}
  template:
    metadata:
      labels: {app: gramserve-shard}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 50
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: gramserve-shard}
      containers:
        - name: shard
          image: gramserve:0.3.0
          command:
            - sh
            - -c
            - exec gramserve serve "$FOLDER/shard-$(expr ${POD##*-} % $SHARDS).gslm" --json-logs
          env:
            - {name: FOLDER, value: /models/web}
            - {name: SHARDS, value: "2"}
            - {name: GRAMSERVE_WORKERS, value: "2"}
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: GRAMSERVE_API_KEY
              valueFrom:
                secretKeyRef: {name: gramserve, key: api-key, optional: true}
          ports:
            - {name: http, containerPort: 8000}
          # The page cache counts against the limit: allow twice a shard's size, and 1 GiB.
          resources:
            requests: {cpu: "2", memory: 8Gi, ephemeral-storage: 8Gi}
            limits: {memory: 8Gi}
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
  name: gramserve-shard
spec:
  clusterIP: None
  selector: {app: gramserve-shard}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gramserve-shard
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: gramserve-shard}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gramserve-gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app: gramserve-gateway}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: {app: gramserve-gateway}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 50
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: gateway
          image: gramserve:0.3.0
          args: [gateway, --name, web, --workers, "2", --json-logs]
          env:
            - name: GRAMSERVE_SHARDS
              value: >-
                gramserve-shard-0.gramserve-shard:8000 gramserve-shard-1.gramserve-shard:8000
                gramserve-shard-2.gramserve-shard:8000 gramserve-shard-3.gramserve-shard:8000
            - name: GRAMSERVE_API_KEY
              valueFrom:
                secretKeyRef: {name: gramserve, key: api-key, optional: true}
          ports:
            - {name: http, containerPort: 8000}
          resources:
            requests: {cpu: "2", memory: 2Gi, ephemeral-storage: 1Gi}
            limits: {memory: 2Gi}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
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
            - {name: vocabulary, mountPath: /tmp}
      volumes:
        - name: vocabulary
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: gramserve-gateway
spec:
  selector: {app: gramserve-gateway}
  ports:
    - {name: http, port: 8000, targetPort: http}
