// npm run bench -- [--only PART,…] and other options: see docs/performance.md
import { availableParallelism, cpus } from 'node:os'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'

import { k256Backend } from '@skyweir/protocol'
import { Network, serve, Traffic } from '@skyweir/sandbox'
import { modelOf } from '../support/model.ts'
import { temporaryServers } from '../support/servers.ts'
import { runApi } from './api.ts'
import { runBacklog } from './backlog.ts'
import { runCold } from './cold/index.ts'
import { runBackfill, runLimiter } from './fetching.ts'
import { runFirstCall } from './first-call.ts'
import { runFloors } from './floors.ts'
import { medianOfThree } from './measure.ts'
import { runQuery, SIZES } from './query.ts'
import { runSize } from './size/index.ts'
import { runSubscribers } from './subscribers.ts'
import { runReference, runSkyweir } from './systems.ts'

const { values } = parseArgs({
  options: {
    events: { type: 'string', default: '60000' },
    accounts: { type: 'string', default: '1000' },
    only: {
      type: 'string',
      default: 'full,off,floors,reference,api,query,subscribers,backlog,backfill,limiter,cold,first-call',
    },
    records: { type: 'string', default: '5000000' },
    population: { type: 'string', default: '100000' },
    minutes: { type: 'string', default: '10' },
    calls: { type: 'string', default: '5' },
    keep: { type: 'string' },
  },
})
const SIZE = ['loaded', 'plans', 'soak']
const chosen = values.only.split(',').flatMap((part) => (part === 'size' ? SIZE : part))
if (chosen.includes('api') || chosen.includes('floors')) chosen.push('full')
const COLD = ['cold', 'cold-average', 'cold-peak', 'cold-mirror']
const events = chosen.every((part) => [...COLD, 'first-call'].includes(part)) ? 0 : Number(values.events)

await using servers = await temporaryServers(values.keep && resolve(values.keep))
process.once('SIGINT', () => process.exit(130))

console.log(
  `${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.versions.node}, ${k256Backend()} k256`,
)
const network = new Network({ seed: 'bench' })
const traffic = new Traffic(network, Number(values.accounts))
for (let i = 0; i < events; i++) traffic.step()
const model = await modelOf(network.log.frames)
const records = Object.keys(model.records).length
const frameBytes = network.log.frames.reduce((sum, { frame }) => sum + frame.length, 0)
if (events > 0)
  console.log(
    `${events} events from ${values.accounts} accounts, ${Math.round(frameBytes / events)} bytes a frame, leaving ${records} records\n`,
  )

await using sandbox = await serve(network)
const bench = { pids: { ...servers.pids, sandbox: process.pid }, servers, network, model, sandbox }
const systems = {
  full: () => medianOfThree(() => runSkyweir(bench, 'full')),
  off: () => medianOfThree(() => runSkyweir(bench, 'off')),
  reference: () => runReference(bench),
}
const perEvent = (cpuSeconds) => `${Math.round((cpuSeconds / events) * 1e6)} µs`
const results = {}
for (const [name, run] of Object.entries(systems)) {
  if (!chosen.includes(name)) continue
  const { url, seconds, cpu, memory, bytes, changeLogBytes, wrongLikeCounts } = await run()
  results[name] = {
    url,
    rate: events / seconds,
    size: bytes / records,
    peakMb: Math.max(...memory.map(([, mb]) => mb)),
  }
  console.log(name === 'reference' ? '@atproto/bsky' : `Skyweir, VERIFY=${name}`)
  console.log(`  ${Math.round(events / seconds)} events/s, ${wrongLikeCounts} wrong like counts`)
  console.log(
    `  ${Math.round(bytes / records)} bytes a record${changeLogBytes ? `, and ${Math.round(changeLogBytes / records)} in the change log` : ''}`,
  )
  console.log(`  CPU an event: ${cpu.map(([part, seconds]) => `${part} ${perEvent(seconds)}`).join(', ')}`)
  console.log(`  peak memory: ${memory.map(([part, mb]) => `${part} ${mb} MB`).join(', ')}\n`)
}
if (chosen.includes('floors')) {
  const floors = Object.entries(await runFloors(bench, results.full.url))
  console.log(
    `The floors of CPU an event: ${floors.map(([part, seconds]) => `${part} ${perEvent(seconds)}`).join(', ')}\n`,
  )
}
if (chosen.includes('api')) {
  results.api = await runApi(bench, { skyweir: results.full.url, reference: results.reference?.url })
  const show = ({ ms, kb }) => `${ms.toFixed(2)} ms for ${kb.toFixed(1)} KB`
  console.log('Median latency')
  for (const { name, skyweir, reference } of results.api.usual) {
    console.log(`  ${name}: ${show(skyweir)}${reference ? `; @atproto/bsky ${show(reference)}` : ''}`)
  }
  for (const { name, skyweir } of results.api.large) console.log(`  ${name}: ${show(skyweir)}`)
  console.log()
}
if (chosen.includes('query')) {
  results.query = await runQuery(bench)
  console.log('Median latency of GraphQL, filtered and sorted on declared fields')
  for (const [name, sides] of Object.entries(results.query)) {
    console.log(
      `  ${name}: ${sides.map(({ ms }, side) => `${ms.toFixed(2)} ms from ${SIZES[side]} records`).join(', ')}`,
    )
  }
  console.log()
}
if (chosen.includes('subscribers')) {
  results.subscribers = await runSubscribers(bench)
  const { title, sent, expected, median, p99 } = results.subscribers
  console.log(
    `Skyweir, ${title}\n  each got ${expected} commits of ${sent} frames, after ${Math.round(median)} ms; p99 ${Math.round(p99)} ms\n`,
  )
}
if (chosen.includes('backlog')) {
  const { megabytes, reader, worker } = await runBacklog(servers)
  results.backlog = { peakMb: Math.max(reader, worker) }
  console.log(
    `Skyweir, with a backlog of ${megabytes} MB in large records\n  peak memory: worker ${worker} MB, reader ${reader} MB\n`,
  )
}

if (chosen.includes('backfill')) {
  results.manyRepos = await medianOfThree(() => runBackfill(servers, 200, 1000))
  results.largeRepo = await runBackfill(servers, 1, 500_000)
  for (const { title, rate, peakMb } of [results.manyRepos, results.largeRepo]) {
    console.log(
      `Skyweir, verified backfill of ${title}\n  ${Math.round(rate)} records/s, peak memory ${peakMb} MB\n`,
    )
  }
}
if (chosen.includes('limiter')) {
  results.limiter = await runLimiter(servers)
  const { title, rejected, used, alone, beside } = results.limiter
  console.log(
    `Skyweir, three hydrators\n  ${title}: ${rejected} answers of 429, ${(used * 100).toFixed(1)}% of the budget used`,
  )
  console.log(
    `  a well host: ${Math.round(alone)} records/s alone, ${Math.round(beside)} beside a dead one and an exhausted one\n`,
  )
}

const otherTargets = []
/** Such a part gives lines to print, and targets. */
async function take(part) {
  for await (const item of part) {
    if (typeof item === 'string') console.log(item)
    else otherTargets.push(item)
  }
  console.log()
}
if (COLD.some((part) => chosen.includes(part))) await take(runCold(chosen.includes('cold') ? COLD : chosen))
if (chosen.includes('first-call')) await take(runFirstCall())
if (SIZE.some((part) => chosen.includes(part))) {
  const sizes = ['records', 'population', 'minutes', 'calls'].map((name) => [name, Number(values[name])])
  await take(runSize(bench, { parts: chosen, ...Object.fromEntries(sizes) }))
}

const { full, off, reference, api, backlog, manyRepos, largeRepo, limiter } = results
const peakMb = Math.max(...[full, off, backlog].map((result) => result?.peakMb ?? 0))
const targets = [
  full && reference && ['VERIFY=full, times the reference', full.rate / reference.rate, '>=', 15],
  off && reference && ['VERIFY=off, times the reference', off.rate / reference.rate, '>=', 30],
  full && reference && ["disk, share of the reference's", full.size / reference.size, '<=', 0.25],
  ...(api && reference
    ? [
        ...api.usual.map(({ name, skyweir, reference }) => [
          `${name}, share of the reference's latency`,
          skyweir.ms / reference.ms,
          '<=',
          0.2,
        ]),
        ...api.large.map(({ name, like, skyweir, reference }) => [
          `${name}, share of the reference's usual ${like.split('.')[1]}`,
          skyweir.ms / reference.ms,
          '<=',
          1,
        ]),
      ]
    : []),
  ...(api?.narrowed ?? []).map(({ name, share }) => [
    `${name}, share of the whole list's latency`,
    share,
    '<=',
    1,
  ]),
  ...Object.entries(results.query ?? {}).map(([name, [small, large]]) => [
    `${name} of GraphQL, 100 times the records`,
    large.ms / small.ms,
    '<=',
    2,
  ]),
  results.subscribers && ['p99 in ms from the relay to a subscriber', results.subscribers.p99, '<=', 1000],
  peakMb > 0 && ['peak memory in MB', peakMb, '<=', 400],
  manyRepos &&
    reference && ['backfill of many repos, times the reference', manyRepos.rate / reference.rate, '>=', 40],
  largeRepo &&
    reference && ['backfill of a large repo, times the reference', largeRepo.rate / reference.rate, '>=', 40],
  largeRepo && ['peak memory for a large repo in MB', largeRepo.peakMb, '<=', 600],
  limiter && ['answers of 429', limiter.rejected, '<=', 0],
  limiter && ['share of the budget used', limiter.used, '>=', 0.9],
  limiter && ["a well host's speed beside sick ones", limiter.beside / limiter.alone, '>=', 0.9],
  ...otherTargets,
]
for (const [name, value, comparison, target] of targets.filter(Boolean)) {
  const met = comparison === '>=' ? value >= target : value <= target
  console.log(
    `${met ? 'met   ' : 'MISSED'} ${name}: ${Number(value.toPrecision(3))} (target ${comparison} ${target})`,
  )
  if (!met) process.exitCode = 1
}
