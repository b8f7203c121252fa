import { once } from 'node:events'
import { closeSync, openSync, readSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { decodeFrame } from '@skyweir/protocol'
import { Network, Random } from '@skyweir/sandbox'
import pLimit from 'p-limit'
import { WebSocket } from 'ws'
import { skyweir } from '../../support/process.ts'
import { settingsFor } from '../../support/servers.ts'
import { until } from '../../support/until.ts'
import { SERVICE_DID, timed } from '../api.ts'
import { cpuSeconds, percentile, residentMb, warm } from '../measure.ts'
import { pacedRelay } from '../paced-relay.ts'
import { framesFile, POPULATION_SEED, populate, SHARES } from './population.ts'

const PROBES_A_SECOND = 50
const POLL_MS = 5
const WARM_UP_CALLS = 600

/** Those without a target are not reported: the code is cold, and so are the caches. */
const phasesOf = (minutes) => [
  { rate: 350, seconds: 20 },
  { rate: 2000, seconds: 40 },
  { rate: 2000, seconds: Math.ceil(60 * minutes), targetMs: 500, isLong: true },
  { rate: 350, seconds: Math.ceil(6 * minutes), targetMs: 100 },
]
export const soakEvents = (minutes) =>
  phasesOf(minutes).reduce((sum, { rate, seconds }) => sum + rate * seconds, 0)

function* framesIn(path) {
  using stack = new DisposableStack()
  const file = stack.adopt(openSync(path), closeSync)
  for (let position = 0; ; ) {
    const page = Buffer.allocUnsafe(1_000_000)
    const length = readSync(file, page, 0, page.length, position)
    if (length === 0) throw new Error(`${path} has too few frames: it was made for a shorter run`)
    let at = 0
    while (at + 4 <= length && at + 4 + page.readUInt32LE(at) <= length) {
      const start = at + 4
      at = start + page.readUInt32LE(at)
      yield page.subarray(start, at)
    }
    position += at
  }
}

/** How long after it was due to be sent each of some records was seen by another connection. */
function prober(pool) {
  const text = `select index from unnest($1::text[], $2::text[], $3::text[]) with ordinality given (did, nsid, rkey, index),
    lateral (select a.id as actor, c.id as collection from actor a, collection c where (a.did, c.nsid) = (given.did, given.nsid) limit 1) k,
    lateral (
      select from record r where (r.actor, r.collection, r.rkey) = (k.actor, k.collection, given.rkey) union all
      select from edge e where (e.actor, e.collection, e.rkey) = (k.actor, k.collection, given.rkey) limit 1
    ) found`
  const waiting = new Set()
  const delays = []
  return {
    waiting,
    delays,
    expect(frame, dueAt) {
      const { did, ops } = decodeFrame(frame)
      if (ops[0].action === 'create' && !ops[0].path.endsWith('/self'))
        waiting.add({ key: [did, ...ops[0].path.split('/')], dueAt })
    },
    async look() {
      // Only the oldest, so that looking costs no more when there is a backlog. That can only add to a delay.
      const probes = waiting.values().take(10).toArray()
      if (probes.length === 0) return
      const values = [0, 1, 2].map((column) => probes.map(({ key }) => key[column]))
      for (const { index } of (await pool.query({ name: 'probe', text, values })).rows) {
        delays.push(performance.now() - probes[index - 1].dueAt)
        waiting.delete(probes[index - 1])
      }
    },
  }
}

/** Every role, on the loaded database, with signed frames from the whole population at a steady pace. */
export async function runSoak({ servers, sandbox }, database, { minutes, calls: callsASecond }) {
  await using stack = new AsyncDisposableStack()
  await database.query('update identity set pds = $1, resolved_at = $2', [sandbox.url, Date.now()])
  await database.query('vacuum identity')
  await warm(database)
  const relay = stack.use(await pacedRelay())
  const env = {
    ...settingsFor(sandbox, servers, database),
    RELAY_URL: relay.url,

    API_RATE_LIMIT: '1000000/300',
    ADMIN_TOKEN: 'bench',
    SERVICE_DID,
    NODE_OPTIONS: process.env.NODE_OPTIONS,
  }
  const roles = ['api', 'worker', 'hydrator', 'reader'].map((role) => [role, stack.use(skyweir([role], env))])
  const [api] = await Promise.all(roles.map(([, role]) => role.url()))
  const [upstream, { socket: wire }] = await relay.connected
  const subscriber = stack.adopt(new WebSocket(`${api.replace('http', 'ws')}/subscribe`), (socket) =>
    socket.terminate(),
  )
  await once(subscriber, 'open')

  const random = new Random('soak')
  const { accounts } = populate(new Network({ seed: POPULATION_SEED }), 5000, 'soak')
  const threads =
    await database.query(`select subject_uri(did, key) as uri from record_count tablesample bernoulli (20)
    join actor on id = actor where replies > 0 limit 1000`)
  const makeCall = () => ({
    viewer: random.pick(accounts),
    ...random.pick([
      { method: 'feed.getTimeline', params: {} },
      { method: 'feed.getAuthorFeed', params: { actor: random.pick(accounts).did } },
      { method: 'unspecced.getPostThreadV2', params: { anchor: random.pick(threads).uri } },
      { method: 'actor.getProfile', params: { actor: random.pick(accounts).did } },
    ]),
  })

  const shares = Array.from({ length: SHARES }, (_, share) =>
    stack.use(framesIn(framesFile(servers.folder, share))),
  )
  let turn = 0
  const pids = [
    ...roles.map(([name, { pid }]) => [name, pid]),
    ...Object.entries(servers.pids),
    ['bench', process.pid],
  ]
  const readCpu = () => pids.map(([name, pid]) => cpuSeconds(pid, name !== 'bench'))
  async function runPhase(phase) {
    const { rate, seconds } = phase
    const probe = prober(database.pool)
    const [calls, samples, cpuBefore, startedAt] = [[], [], readCpu(), performance.now()]
    let [sent, bytes] = [0, 0]
    const each = async (ms, act, goesOn = () => sent < rate * seconds) => {
      for (; goesOn(); await sleep(ms)) await act()
    }
    function send() {
      wire.cork()
      for (const due = Math.min((performance.now() - startedAt) / 1000, seconds) * rate; sent < due; sent++) {
        const frame = shares[turn++ % SHARES].next().value
        upstream.send(frame)
        bytes += frame.length
        if (sent % (rate / PROBES_A_SECOND) === 0) probe.expect(frame, startedAt + (sent / rate) * 1000)
      }
      wire.uncork()
    }
    const giveUpAt = startedAt + (seconds * 2 + 60) * 1000
    await Promise.all([
      each(POLL_MS, send),
      each(
        phase.targetMs > 100 ? 4 * POLL_MS : POLL_MS,
        probe.look,
        () => sent < rate * seconds || (probe.waiting.size > 0 && performance.now() < giveUpAt),
      ),
      each(1000 / callsASecond, () => void calls.push(timed(api, makeCall()).catch((error) => error))),
      each(1000, () => samples.push(roles.map(([, { pid }]) => residentMb(pid)))),
    ])
    if (probe.waiting.size > 0) throw new Error(`${probe.waiting.size} records never became queryable`)
    const answers = await Promise.all(calls)
    for (const answer of answers) if (answer instanceof Error) throw answer
    const quarter = (q) => samples.slice((samples.length * q) / 4, (samples.length * (q + 1)) / 4)
    return {
      ...phase,
      frameBytes: Math.round(bytes / sent),
      median: percentile(probe.delays, 0.5),
      p99: percentile(probe.delays, 0.99),
      calls: answers.length,
      callMs: percentile(
        answers.map(({ ms }) => ms),
        0.5,
      ),
      cpu: readCpu().map((after, index) => [pids[index][0], (after - cpuBefore[index]) / seconds]),
      memory: roles.map(([name], index) => [
        name,
        [0, 1, 2, 3].map((q) =>
          percentile(
            quarter(q).map((sample) => sample[index]),
            0.5,
          ),
        ),
      ]),
    }
  }

  await pLimit(2).map(Array.from({ length: WARM_UP_CALLS }, makeCall), (call) => timed(api, call))
  const results = []
  for (const phase of phasesOf(minutes)) results.push(await runPhase(phase))
  const state = async () =>
    (
      await database.query(
        'select committed, verified, (select count(*) from unapplied_event) as aside from source',
      )
    )[0]
  await until('all is committed', async () => (await state()).committed === soakEvents(minutes))
  const { verified, aside } = await state()
  if (!verified || aside > 0 || subscriber.readyState !== WebSocket.OPEN)
    throw new Error(
      `${aside} events were set aside, or some were not verified, or the subscriber was dropped`,
    )
  return results.filter(({ targetMs }) => targetMs)
}
