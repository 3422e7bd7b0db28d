# Nodes that form one private swarm by themselves. docs/containers.md says how to start them.
apiVersion: v1
kind: Service
metadata:
  name: triplemesh-peers
spec:
  clusterIP: None
  # Nodes must find each other before they are ready.
  publishNotReadyAddresses: true
  selector: {app: triplemesh}
  ports:
    - {name: peers, port: 4747}
---
apiVersion: v1
kind: Service
metadata:
  name: triplemesh
spec:
  selector: {app: triplemesh}
  ports:
    - {name: api, port: 4748}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: triplemesh
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: triplemesh}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: triplemesh
spec:
  serviceName: triplemesh-peers
  replicas: 3
  # After all have stopped, none is ready until a majority is back.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: triplemesh}
  template:
    metadata:
      labels: {app: triplemesh}
    spec:
      # Kubernetes would otherwise set variables whose names start with TRIPLEMESH_.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext: {runAsNonRoot: true, fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: triplemesh}
      containers:
        - name: triplemesh
          image: registry.example/triplemesh:VERSION
          args: [node, --api, "0.0.0.0:4748", --name, "$(POD)", --announce, "/dns4/$(POD).triplemesh-peers/tcp/4747"]
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: TRIPLEMESH_OWN_TOKEN
              valueFrom: {secretKeyRef: {name: triplemesh, key: token}}
            - name: TRIPLEMESH_JOIN
              value: http://triplemesh-0.triplemesh-peers:4748,http://triplemesh-1.triplemesh-peers:4748,http://triplemesh-2.triplemesh-peers:4748
            - name: TRIPLEMESH_FOUNDER
              value: triplemesh-0
          ports:
            - {name: peers, containerPort: 4747}
            - {name: api, containerPort: 4748}
          startupProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: api}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: api}
            timeoutSeconds: 10
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
