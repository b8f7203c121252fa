import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { connect, createDatabase } from '../../support/postgres.ts'
import { startNode } from '../../support/process.ts'
import { compareSizes } from '../api.ts'
import { diskBytes } from '../measure.ts'
import { runSkyweir } from '../systems.ts'
import { readPlans } from './plans.ts'
import { framesFile, SHARES } from './population.ts'
import { runSoak, soakEvents } from './soak.ts'

const TEMPLATE = 'loaded'

async function run(script, args, env = {}) {
  const path = fileURLToPath(new URL(script, import.meta.url))
  const child = startNode(['--max-semi-space-size=64', path, ...args.map(String)], env)
  if ((await child.exited) !== 0) throw new Error(`${script}: ${child.stderr}`)
}

/** Makes the loaded database and the signed frames, unless the servers' folder has them from an earlier run. */
async function prepare({ servers, network }, { records, population, minutes }) {
  const missing = [...Array(SHARES).keys()].filter((share) => !existsSync(framesFile(servers.folder, share)))
  await using admin = connect(servers.databaseUrl)
  async function load() {
    const database = await createDatabase(servers.databaseUrl)
    await database.pool.end()
    await run('load.ts', [records, population, network.accounts.size], { DATABASE_URL: database.url })
    await admin.query(`alter database ${database.name} rename to ${TEMPLATE}`)
  }
  const [isLoaded] = await admin.query('select from pg_database where datname = $1', [TEMPLATE])
  await Promise.all([
    isLoaded || load(),
    missing.length === 0 || run('record.ts', [servers.folder, soakEvents(minutes), population, ...missing]),
  ])
}

async function withCopy({ databaseUrl }, work) {
  await using admin = connect(databaseUrl)
  const copy = await createDatabase(databaseUrl, TEMPLATE)
  try {
    return await work(copy)
  } finally {
    await copy.pool.end()
    await admin.query(`drop database ${copy.name} with (force)`)
  }
}

/** Empty and loaded databases take turns, so that the machine's drift falls on both. */
async function ingestAndServe(bench) {
  await using admin = connect(bench.servers.databaseUrl)
  const pairs = []
  let api
  for (let round = 1; round <= 3; round++) {
    const pair = [await runSkyweir(bench, 'full'), await runSkyweir(bench, 'full', TEMPLATE)]
    pairs.push(pair)
    if (round === 3)
      api = await compareSizes(
        bench,
        pair.map(({ url }) => url),
      )
    for (const { url } of pair)
      await admin.query(`drop database ${new URL(url).pathname.slice(1)} with (force)`)
  }
  const median = (side, read) => pairs.map((pair) => read(pair[side])).sort((a, b) => a - b)[1]
  const both = (read) => [0, 1].map((side) => median(side, read))
  console.log(
    `(three pairs: ${pairs.map((pair) => pair.map(({ seconds }) => seconds.toFixed(1)).join(' and ')).join(', ')} s)`,
  )
  return {
    rates: both(({ seconds }) => bench.network.log.frames.length / seconds),
    memory: [
      ...pairs[0][0].memory.map(([role], index) => [role, both(({ memory }) => memory[index][1])]),
      ['api', api.peakMb],
    ],
    api: api.calls,
  }
}

/** Yields a line to print, or a target. */
export async function* runSize(bench, { parts, ...options }) {
  await prepare(bench, options)
  {
    await using loaded = connect(new URL(`/${TEMPLATE}`, bench.servers.databaseUrl).href)
    const [{ records, accounts }] =
      await loaded.query(`select (select count(*) from actor where active) as accounts,
      (select count(*) from edge where rev is not null) + (select count(cid) from record) as records`)
    const bytes = await diskBytes(loaded.query, 'change_log')
    yield `Loaded: ${records} records of ${accounts} accounts, ${Math.round(bytes / records)} bytes a record`
    yield ['records loaded, in millions', records / 1e6, '>=', 5]
  }

  if (parts.includes('loaded')) {
    const { rates, memory, api } = await ingestAndServe(bench)
    yield `  ingest: ${rates.map(Math.round).join(' events/s when empty, and ')} when loaded`
    yield ['ingest when loaded, share of the rate when empty', rates[1] / rates[0], '>=', 0.7]
    for (const [role, [small, large]] of memory) {
      yield `  peak memory of the ${role}: ${small} MB, and ${large} when loaded`
      // Two runs on one database differ by this much.
      yield [`the ${role}'s memory when loaded, times`, large / small, '<=', 1.05]
    }
    for (const {
      name,
      sides: [small, large],
    } of api) {
      yield `  ${name}: ${small.ms.toFixed(2)} ms, and ${large.ms.toFixed(2)} when loaded`
      yield [`${name} when loaded, times`, large.ms / small.ms, '<=', 2]
    }
  }

  if (parts.includes('plans')) {
    const plans = await withCopy(bench.servers, (copy) => readPlans(bench, copy))
    const heaviest = plans.toSorted((a, b) => b.rows - a.rows)
    yield `  the plans of ${plans.length} calls. These read most rows in one step:`
    for (const { name, rows, step } of heaviest.slice(0, 8)) yield `    ${name}: ${rows}, in ${step}`
    const scanning = plans.filter(({ scanned }) => scanned.length > 0)
    for (const { name, scanned } of scanning) yield `    ${name} scans ${scanned.join(', ')}`
    yield ['calls that scan a large table', scanning.length, '<=', 0]
  }

  if (parts.includes('soak')) {
    for (const phase of await withCopy(bench.servers, (copy) => runSoak(bench, copy, options))) {
      const { rate, seconds, frameBytes, median, p99, targetMs, calls, callMs, cpu, memory } = phase
      yield `  ${rate} events/s of ${frameBytes} bytes for ${seconds} s: queryable after ${Math.round(median)} ms; p99 ${Math.round(p99)} ms`
      yield `    beside ${calls} calls, with a median of ${callMs.toFixed(1)} ms`
      yield `    cores in use: ${cpu.map(([name, share]) => `${name} ${share.toFixed(2)}`).join(', ')}`
      yield [`p99 in ms from socket to queryable at ${rate} events/s`, p99, '<=', targetMs]
      if (!phase.isLong) continue
      for (const [role, quarters] of memory) {
        yield `    the ${role}'s memory, by quarter: ${quarters.map(Math.round).join(', ')} MB`
        yield [
          `the ${role}'s memory in the last quarter, times the second`,
          quarters[3] / quarters[1],
          '<=',
          1.1,
        ]
      }
    }
  }
}
