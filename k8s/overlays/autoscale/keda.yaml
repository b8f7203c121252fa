apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: skyweir-worker
spec:
  scaleTargetRef:
    name: skyweir-worker
  # Workers also send webhooks and save the checkpoint, so there is always one. More than a few wait on Postgres.
  minReplicaCount: 1
  maxReplicaCount: 6
  pollingInterval: 15
  triggers:
    - type: redis-streams
      metadata:
        stream: firehose:events
        consumerGroup: firehose-processors
        # A full stream holds about 45,000 of the network's frames, so this can ask for the most.
        lagCount: "5000"
        activationLagCount: "1"
      authenticationRef:
        name: skyweir-redis
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: skyweir-redis
spec:
  secretTargetRef:
    - { parameter: address, name: skyweir, key: REDIS_ADDRESS }
    - { parameter: password, name: skyweir, key: REDIS_PASSWORD }
    # These may be left out of the Secret. REDIS_TLS is `enable` for a rediss:// URL, and REDIS_CA a private CA's PEM.
    - { parameter: username, name: skyweir, key: REDIS_USERNAME }
    - { parameter: tls, name: skyweir, key: REDIS_TLS }
    - { parameter: ca, name: skyweir, key: REDIS_CA }
