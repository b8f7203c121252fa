import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { SETTINGS } from '@skyweir/runtime'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { ROOT } from '../support/process.ts'
import { parseYaml, read, run, tool } from './tools.ts'

const PACKAGES = {
  'keda.sh': '@kubernetes-models/keda',
  'monitoring.coreos.com': '@kubernetes-models/prometheus-operator',
}

const modelOf = ({ apiVersion, kind }) =>
  `${PACKAGES[apiVersion.split('/')[0]] ?? 'kubernetes-models'}/${apiVersion}/${kind}`
const selects = (selector, labels) =>
  Object.entries(selector).every(([name, value]) => labels[name] === value)

async function buildOverlay(folder) {
  cpSync(`${ROOT}k8s`, folder, { recursive: true })
  // Debian's kubectl is from before a folder could be among the resources.
  const file = join(folder, 'overlays/autoscale/kustomization.yaml')
  writeFileSync(file, `${readFileSync(file, 'utf8').replace('  - ../../base\n', '')}bases: [../../base]\n`)
  return parseYaml(await run(tool('kubectl'), ['kustomize', 'overlays/autoscale'], folder))
}

test('kustomize builds objects that keep to their schemas, and that refer to each other', async () => {
  using folder = temporaryFolder()
  const objects = await buildOverlay(folder.path)
  for (const object of objects) new (await import(modelOf(object)))[object.kind](object).validate()
  // A schema lets a misspelt field pass, and the type made from it does not.
  symlinkSync(`${ROOT}test/deploy/node_modules`, join(folder.path, 'node_modules'))
  const typecheck = (list) => {
    const lines = list.map(
      (object, i) =>
        `export const o${i}: import('${modelOf(object)}').I${object.kind} = ${JSON.stringify(object)}`,
    )
    writeFileSync(join(folder.path, 'objects.mts'), lines.join('\n'))
    return run(
      process.execPath,
      [
        `${ROOT}node_modules/typescript/bin/tsc`,
        ...'--noEmit --skipLibCheck --module nodenext objects.mts'.split(' '),
      ],
      folder.path,
    )
  }
  await typecheck(objects)
  await expect(
    typecheck(JSON.parse(JSON.stringify(objects).replace('readinessProbe', 'readynessProbe'))),
  ).rejects.toThrow('readynessProbe')

  const ofKind = (wanted) => objects.filter(({ kind }) => kind === wanted)
  const pods = new Map(
    ofKind('Deployment').map(({ spec }) => [spec.template.spec.containers[0].args[0], spec]),
  )
  expect([...pods.keys()].sort()).toEqual(['api', 'hydrator', 'reader', 'worker'])
  const [settings] = ofKind('ConfigMap')
  expect(Object.keys(SETTINGS)).toEqual(expect.arrayContaining(Object.keys(settings.data)))
  for (const { template } of pods.values()) {
    expect(
      ofKind('PodDisruptionBudget').filter(({ spec }) =>
        selects(spec.selector.matchLabels, template.metadata.labels),
      ),
    ).toHaveLength(1)
    expect(template.spec.containers[0]).toMatchObject({
      image: `skyweir:${JSON.parse(read('package.json')).version}`,
      envFrom: [{ configMapRef: { name: settings.metadata.name } }, {}],
    })
  }
  expect(pods.get('reader').replicas).toBe(2)
  expect(pods.get('worker').template.spec.containers[0].env).toEqual([
    { name: 'CONSUMER_ID', valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } },
  ])
  const [{ spec: scaler }] = ofKind('ScaledObject')
  expect(ofKind('Deployment').find(({ metadata }) => metadata.name === scaler.scaleTargetRef.name).spec).toBe(
    pods.get('worker'),
  )
  expect(scaler.triggers[0]).toMatchObject({
    metadata: {
      stream: SETTINGS.REDIS_STREAM_KEY.fallback,
      consumerGroup: SETTINGS.REDIS_CONSUMER_GROUP.fallback,
    },
    authenticationRef: { name: ofKind('TriggerAuthentication')[0].metadata.name },
  })
  expect(ofKind('TriggerAuthentication')[0].spec.secretTargetRef.map(({ parameter }) => parameter)).toEqual([
    'address',
    'password',
    'username',
    'tls',
    'ca',
  ])
  // KEDA refuses TLS that is set in both places.
  expect(scaler.triggers[0].metadata.enableTLS).toBeUndefined()
  const [monitor] = ofKind('ServiceMonitor')
  const scraped = ofKind('Service').filter(({ metadata }) =>
    selects(monitor.spec.selector.matchLabels, metadata.labels ?? {}),
  )
  expect(
    [...pods.values()].map(
      ({ template }) => scraped.filter(({ spec }) => selects(spec.selector, template.metadata.labels)).length,
    ),
  ).toEqual([1, 1, 1, 1])
})
