import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { openDatabase } from '@skyweir/db'
import { decodeFrame } from '@skyweir/protocol'
import { createLog } from '@skyweir/runtime'
import { readChanges } from '@skyweir/store'
import { WebSocket } from 'ws'
import { createDatabase } from '../support/postgres.ts'
import { skyweir } from '../support/process.ts'
import { settingsFor } from '../support/servers.ts'
import { until } from '../support/until.ts'
import { percentile } from './measure.ts'
import { pacedRelay } from './paced-relay.ts'

const SUBSCRIBERS = 100
const RATE = 1000
const SECONDS = 30
/** Every account is new at first, and the code is cold. These seconds are sent and counted, but not timed. */
const WARM_UP_SECONDS = 10
const COMMIT = Buffer.from('"kind":"commit"')

/** Verified frames at a steady pace through a reader, a worker and the API, to subscribers that each take everything. */
export async function runSubscribers({ servers, sandbox, network }) {
  await using stack = new AsyncDisposableStack()
  const frames = network.log.frames.slice(0, RATE * SECONDS).map(({ frame }) => frame)
  const indexOf = new Map(frames.map((frame, index) => [decodeFrame(frame).rev, index]))
  const relay = stack.use(await pacedRelay())
  const database = stack.use(await createDatabase(servers.databaseUrl))
  const env = {
    ...settingsFor(sandbox, servers, database),
    RELAY_URL: relay.url,

    ADMIN_TOKEN: 'bench',
  }
  const [api] = await Promise.all(
    ['api', 'worker', 'reader'].map((role) => stack.use(skyweir([role], env)).url()),
  )
  const [upstream] = await relay.connected

  let startedAt = 0
  const delays = []
  const counts = Array(SUBSCRIBERS).fill(0)
  for (const n of counts.keys()) {
    const socket = stack.adopt(new WebSocket(`${api.replace('http', 'ws')}/subscribe`), (socket) =>
      socket.terminate(),
    )
    socket.on('message', (data) => {
      // Each reads one event in a hundred, so that the subscribers leave the two cores to Skyweir.
      if (!data.includes(COMMIT) || counts[n]++ % 100 !== n) return
      const due = (indexOf.get(JSON.parse(data).commit.rev) / RATE) * 1000
      if (due >= WARM_UP_SECONDS * 1000) delays.push(performance.now() - startedAt - due)
    })
    await once(socket, 'open')
  }
  startedAt = performance.now()
  for (let sent = 0; sent < frames.length; await sleep(5)) {
    const due = Math.min(((performance.now() - startedAt) / 1000) * RATE, frames.length)
    while (sent < due) upstream.send(frames[sent++])
  }
  await until(
    'all are committed',
    async () => (await database.query('select committed from source'))[0].committed === frames.length,
  )
  // An edit that a later one has overtaken in another batch is never logged, so the log says how many there are.
  const expected = await countCommits(database.url)
  await until('every subscriber has every event', () => counts.every((count) => count === expected))
  return {
    title: `${SUBSCRIBERS} subscribers at ${RATE} events/s`,
    sent: frames.length,
    expected,
    median: percentile(delays, 0.5),
    p99: percentile(delays, 0.99),
  }
}

async function countCommits(url) {
  await using db = openDatabase({ url, poolSize: 1, log: createLog('info') })
  let count = 0
  for (
    let rows = await readChanges(db, 0, 10_000);
    rows.length > 0;
    rows = await readChanges(db, rows.at(-1).id, 10_000)
  ) {
    count += rows.flatMap(({ changes }) => changes).filter(({ kind }) => kind === 'commit').length
  }
  return count
}
