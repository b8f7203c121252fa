# It needs a Secret named skyweir, with DATABASE_URL, REDIS_URL and ADMIN_TOKEN. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - reader.yaml
  - worker.yaml
  - hydrator.yaml
  - api.yaml
images:
  - name: skyweir
    newName: skyweir
    newTag: 0.1.0
configMapGenerator:
  - name: skyweir
    literals:
      - RELAY_URL=wss://bsky.network
