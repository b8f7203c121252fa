import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/folder.ts'
import { ROOT, skyweir } from '../support/process.ts'
import { createRig } from '../support/rig.ts'
import { parseYaml, read, run, tool } from './tools.ts'

const { rules } = parseYaml(read('monitoring/alerts.yml'))[0].groups[0]
const queries = JSON.parse(read('monitoring/grafana/skyweir.json')).panels.flatMap(({ targets }) =>
  targets.map(({ expr }) => expr),
)

test('promtool passes the rules, and each has a test and a runbook entry', async () => {
  await run(tool('promtool'), ['check', 'config', 'monitoring/prometheus.yml'], ROOT)
  await run(tool('promtool'), ['test', 'rules', 'monitoring/alerts.test.yml'], ROOT)
  const cases = parseYaml(read('monitoring/alerts.test.yml'))[0].tests.flatMap((one) => one.alert_rule_test)
  const alerts = rules.map(({ alert }) => alert)
  expect(cases.filter((one) => one.exp_alerts).map(({ alertname }) => alertname)).toEqual(alerts)
  expect(read('docs/deployment.md').match(/(?<=^### )Skyweir\w+/gm)).toEqual(alerts)
})

test("Grafana's queries parse, and they and the alerts name only metrics that are served", async () => {
  using folder = temporaryFolder()
  const recorded = queries.map((expr, index) => ({
    record: `query${index}`,
    expr: expr.replaceAll('$__rate_interval', '1m'),
  }))
  writeFileSync(
    join(folder.path, 'rules.yml'),
    JSON.stringify({ groups: [{ name: 'grafana', rules: recorded }] }),
  )
  await run(tool('promtool'), ['check', 'rules', 'rules.yml'], folder.path)

  await using all = skyweir([], (await createRig()).env)
  const metrics = await (await fetch(`${await all.url()}/metrics`)).text()
  const served = [...metrics.matchAll(/^# TYPE (\w+) (\w+)/gm)].flatMap(([, name, type]) =>
    type === 'histogram' ? ['_bucket', '_sum', '_count'].map((ending) => name + ending) : name,
  )
  const named = [...queries, ...rules.map(({ expr }) => expr)].join().match(/\b(skyweir|process|nodejs)_\w+/g)
  expect(named.length).toBeGreaterThan(25)
  expect(named.filter((name) => !served.includes(name))).toEqual([])
})
