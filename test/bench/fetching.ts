import { internDids, openDatabase } from '@skyweir/db'
import { freePort } from '@skyweir/embedded'
import { PRIORITY, requestRecords } from '@skyweir/fetch-request'
import { recordCid } from '@skyweir/protocol'
import { createLog } from '@skyweir/runtime'
import { fixedWindow, Network, serve } from '@skyweir/sandbox'
import { track } from '@skyweir/scope'
import { servePds } from '../support/pds.ts'
import { createDatabase } from '../support/postgres.ts'
import { skyweir } from '../support/process.ts'
import { until } from '../support/until.ts'
import { AN_HOUR, peakMb } from './measure.ts'

const POST = 'app.bsky.feed.post'

/** Hydrators that do only what they are asked: what the fetched records point at is left alone. */
async function startHydrators(stack, servers, network, count) {
  const sandbox = stack.use(await serve(network))
  const { url, name, query } = stack.use(await createDatabase(servers.databaseUrl))
  await query('checkpoint')
  const env = {
    ...sandbox.settings,
    DATABASE_URL: url,
    REDIS_URL: servers.redisUrl,
    REDIS_STREAM_KEY: name,
    HYDRATE: 'off',
  }
  const hydrators = Array.from({ length: count }, () => stack.use(skyweir(['hydrator'], env)))
  await Promise.all(hydrators.map((hydrator) => hydrator.url()))
  const db = stack.use(openDatabase({ url, poolSize: 1, log: createLog('silent') }))
  const timeUntilDone = async (where, values?) => {
    const startedAt = performance.now()
    const isDone = async () =>
      (await query(`select from fetch_request where state = 'waiting' and ${where} limit 1`, values))
        .length === 0
    await until('it is fetched', isDone, AN_HOUR, 100)
    return (performance.now() - startedAt) / 1000
  }
  return { sandbox, hydrators, db, query, timeUntilDone }
}

/** A repo as they are on the network: 65% likes, 14% posts, and the rest reposts and follows. */
function fill(network, account, count) {
  const { random } = network
  const someone = () => `did:plc:${String(Math.floor(random.next() ** 3 * 20_000)).padStart(24, 'a')}`
  const subject = () => ({
    uri: `at://${someone()}/${POST}/${network.nextTid()}`,
    cid: recordCid({ n: random.below(1e9) }),
  })
  const write = () => {
    const roll = random.below(100)
    const [$type, fields] =
      roll < 65
        ? ['app.bsky.feed.like', { subject: subject() }]
        : roll < 79
          ? [
              POST,
              {
                text: random.bytes().toString('hex').replace(/0/g, ' ').repeat(2).slice(0, 90),
                langs: ['en'],
              },
            ]
          : roll < 90
            ? ['app.bsky.feed.repost', { subject: subject() }]
            : ['app.bsky.graph.follow', { subject: someone() }]
    return { path: `${$type}/${network.nextTid()}`, record: { $type, ...fields, createdAt: network.now() } }
  }
  for (let done = 0; done < count; done += 1000)
    account.repo.commit(Array.from({ length: 1000 }, write), network.nextTid())
}

/** One hydrator, from when the repos are tracked until the last is committed: download and verification included. */
export async function runBackfill(servers, repos, recordsEach) {
  await using stack = new AsyncDisposableStack()
  const network = new Network({ seed: 'backfill' })
  const cars = new Map()
  for (let i = 0; i < repos; i++) {
    const account = network.createAccount()
    fill(network, account, recordsEach)
    cars.set(account.did, account.repo.export())
  }
  const { sandbox, hydrators, db, query, timeUntilDone } = await startHydrators(stack, servers, network, 1)
  sandbox.intercept = ({ pathname, searchParams }) =>
    pathname.endsWith('getRepo') ? { status: 200, body: cars.get(searchParams.get('did')) } : undefined
  await track(db, [...cars.keys()], 'request')
  const seconds = await timeUntilDone('true')
  const [{ count }] = await query('select count(*) from records')
  if (count !== repos * recordsEach) throw new Error(`the backfill left ${count} records`)
  return {
    title: `${repos} × ${recordsEach} records`,
    seconds,
    rate: count / seconds,
    peakMb: peakMb(hydrators[0].pid),
  }
}

const LIMIT = 200
const WINDOW_SECONDS = 10
const WINDOWS = 10
const WELL_RECORDS = 2000

/** Three hydrators with a standing backlog for a host that counts as a PDS does; then beside sick hosts. */
export async function runLimiter(servers) {
  await using stack = new AsyncDisposableStack()
  const network = new Network({ seed: 'limiter' })
  const [metered, exhausted, dead, well] = [1, 2, 3, 4].map(() => network.createAccount())
  const limits = fixedWindow(LIMIT, WINDOW_SECONDS)
  stack.use(await servePds(network, [metered], limits))
  stack.use(await servePds(network, [exhausted], fixedWindow(1, 3000)))
  stack.use(await servePds(network, [well]))
  dead.pds = `http://127.0.0.1:${await freePort()}`
  const { db, query, timeUntilDone } = await startHydrators(stack, servers, network, 3)
  async function want({ did, repo }, count) {
    const rkeys = Array.from({ length: count }, () => network.nextTid())
    repo.commit(
      rkeys.map((rkey) => ({
        path: `${POST}/${rkey}`,
        record: { $type: POST, text: rkey, createdAt: network.now() },
      })),
      network.nextTid(),
    )
    await internDids(db, [did])
    await requestRecords(
      db,
      rkeys.map((rkey) => ({ did, collection: POST, rkey, priority: PRIORITY.live, depth: 1 })),
      1e6,
    )
  }

  await want(metered, LIMIT * (WINDOWS + 2))
  await until('the windows have passed', () => limits.windows.length > WINDOWS, AN_HOUR, 100)
  const { windows } = limits
  // By the clock, so that time lost between one window and the next counts as budget unused.
  const offered = ((windows[WINDOWS].end - windows[0].end) / 1000 / WINDOW_SECONDS) * LIMIT
  const used = windows.slice(0, WINDOWS).reduce((sum, { count }) => sum + Math.min(count, LIMIT), 0) / offered
  await query('delete from fetch_request')

  const wellRate = async () => {
    await want(well, WELL_RECORDS)
    return WELL_RECORDS / (await timeUntilDone('actor = (select id from actor where did = $1)', [well.did]))
  }
  await wellRate() // Warms the processes up.
  const alone = await wellRate()
  for (const account of [exhausted, dead]) await want(account, WELL_RECORDS)
  await until(
    'each has its lane',
    async () => (await query(`select from fetch_request where host = '' limit 1`)).length === 0,
    AN_HOUR,
  )
  return {
    title: `${WINDOWS} windows of ${LIMIT} requests in ${WINDOW_SECONDS} s`,
    rejected: limits.rejected(),
    used,
    alone,
    beside: await wellRate(),
  }
}
