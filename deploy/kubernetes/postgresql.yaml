# One PostgreSQL server for the memories of gramserve.yaml's replicas. A managed one does as well.
# First make the secret that both read:
#   kubectl create secret generic gramserve --from-literal=api-key=... \
#     --from-literal=database-password=... \
#     --from-literal=memories=postgresql://postgres@gramserve-postgresql/postgres
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gramserve-postgresql
spec:
  serviceName: gramserve-postgresql
  selector:
    matchLabels: {app: gramserve-postgresql}
  template:
    metadata:
      labels: {app: gramserve-postgresql}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 70 # the image's `postgres`
        fsGroup: 70
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: postgresql
          image: postgres:17-alpine
          env:
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: {name: gramserve, key: database-password}
            - {name: PGDATA, value: /var/lib/postgresql/data/memories}
          ports:
            - {name: postgresql, containerPort: 5432}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1Gi}
          readinessProbe:
            exec: {command: [pg_isready, -h, 127.0.0.1, -U, postgres]}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/postgresql/data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: gramserve-postgresql
spec:
  clusterIP: None
  selector: {app: gramserve-postgresql}
  ports:
    - {name: postgresql, port: 5432}
