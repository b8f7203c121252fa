// What Postgres really does for each endpoint on the loaded database, as `auto_explain` logs it.

import { createReadStream, statSync } from 'node:fs'
import { join } from 'node:path'
import { text as readText } from 'node:stream/consumers'
import { Network } from '@skyweir/sandbox'
import { skyweir } from '../../support/process.ts'
import { settingsFor } from '../../support/servers.ts'
import { callsOf } from './calls.ts'
import { POPULATION_SEED, populate } from './population.ts'

const LARGE_ROWS = 10_000

const stepsOf = (plan) => [plan, ...(plan.Plans ?? []).flatMap(stepsOf)]
const rowsOf = (step) =>
  Math.round(
    (step['Actual Rows'] +
      (step['Rows Removed by Filter'] ?? 0) +
      (step['Rows Removed by Index Recheck'] ?? 0)) *
      step['Actual Loops'],
  )

/** In sequence, or through a whole index. */
const isScan = (step) =>
  step['Node Type'] === 'Seq Scan'
    ? step['Actual Loops'] > 0
    : /^Index/.test(step['Node Type']) && !step['Index Cond'] && rowsOf(step) > LARGE_ROWS

export async function readPlans({ servers, sandbox }, database) {
  const large = await database.query(`select relname from pg_class where relkind = 'r' and reltuples > $1`, [
    LARGE_ROWS,
  ])
  const isLarge = (step) => large.some(({ relname }) => relname === step['Relation Name'])
  const [star] = populate(new Network({ seed: POPULATION_SEED }), 1, 'plans').accounts
  const calls = await callsOf(database.query, star)

  await database.query(`load 'auto_explain'`)
  const logging = { min_duration: 0, analyze: 'on', timing: 'off', nested_statements: 'on', format: 'json' }
  await database.query(`alter database ${database.name} set session_preload_libraries = auto_explain`)
  for (const [name, value] of Object.entries(logging))
    await database.query(`alter database ${database.name} set auto_explain.log_${name} = ${value}`)
  await using api = skyweir(['api'], {
    ...settingsFor(sandbox, servers, database),
    ADMIN_TOKEN: 'bench',
    HYDRATE: 'off',
    STATEMENT_TIMEOUT_MS: '60000',
  })
  const origin = await api.url()

  const log = join(servers.folder, 'postgres.log')
  const [results, refusals] = [[], []]
  for (const [name, call] of calls) {
    const start = statSync(log).size
    const { status, body } = await call(origin)
    if (status >= 300 || body?.errors) refusals.push(`${name} answered ${status} ${JSON.stringify(body)}`)
    const steps = [
      ...(await readText(createReadStream(log, { start }))).matchAll(/ plan:\n(\t\{\n.*?\n\t\})\n/gs),
    ]
      .flatMap(([, json]) => stepsOf(JSON.parse(json).Plan))
      .filter((step) => step['Relation Name'] || step['Index Name'])
    const [most] = steps.toSorted((a, b) => rowsOf(b) - rowsOf(a))
    const scans = steps.filter((step) => isLarge(step) && isScan(step))
    results.push({
      name,
      rows: most ? rowsOf(most) : 0,
      step: most && `${most['Node Type']} of ${most['Index Name'] ?? most['Relation Name']}`,
      scanned: [...new Set(scans.map((step) => step['Relation Name']))],
    })
  }
  if (refusals.length > 0) throw new Error(refusals.join('\n'))
  if (!results.some(({ rows }) => rows > 0)) throw new Error('no plan was logged')
  return results
}
