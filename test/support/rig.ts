import { AtpAgent } from '@atproto/api'
import { serveApi } from '@skyweir/api'
import { bskyCollections } from '@skyweir/bsky'
import { openDatabase, openRequestPools } from '@skyweir/db'
import { runHydrator } from '@skyweir/hydrator'
import { Ingest } from '@skyweir/indexer'
import { claimParked } from '@skyweir/indexer/unapplied'
import { seedLabelers } from '@skyweir/labels'
import { Catalog } from '@skyweir/lexicons'
import { readStatus } from '@skyweir/monitor'
import { openReader } from '@skyweir/reader'
import { parseSettings } from '@skyweir/runtime'
import { createServer } from '@skyweir/runtime/server'
import { Network, serve } from '@skyweir/sandbox'
import { describeViewers, seedFilter, seedViewers } from '@skyweir/scope'
import { EventStream } from '@skyweir/stream'
import { Worker } from '@skyweir/worker'
import { pino } from 'pino'
import { Registry } from 'prom-client'
import { inject, onTestFinished } from 'vitest'
import { snapshotOf } from './model.ts'
import { createDatabase, dropDatabase } from './postgres.ts'
import { settingsFor } from './servers.ts'
import { markedUrl } from './statements.ts'
import { until } from './until.ts'

const collections = bskyCollections(new Catalog())

export const ADMIN_TOKEN = 'test-token'
export const ref = ({ uri, cid }) => ({ uri, cid })
export const pathOf = ({ uri }) => uri.split('/').slice(3).join('/')

/**
 * A sandbox network, a database and a stream for one test, on which roles can be started in this process.
 * It is all closed when the test ends.
 */
export async function createRig(overrides = {}, network = new Network({ seed: 'rig' })) {
  const servers = inject('servers')
  const stack = new AsyncDisposableStack()
  onTestFinished(() => stack.disposeAsync())
  const logs = []
  const log = pino({ level: 'info' }, { write: (line) => logs.push(JSON.parse(line)) })
  const sandbox = stack.use(await serve(network))
  const database = await createDatabase(servers.databaseUrl, servers.template)
  stack.defer(() => dropDatabase(servers.databaseUrl, database.name))
  stack.use(database)
  const env = {
    ...settingsFor(sandbox, servers, database),
    ADMIN_TOKEN,
    ...overrides,
  }
  const db = stack.use(openDatabase({ url: database.url, poolSize: 8, log }))
  const stream = new EventStream({
    url: env.REDIS_URL,
    key: database.name,
    group: parseSettings(env).REDIS_CONSUMER_GROUP,
    log,
  })
  stack.defer(() => stream.close())
  if (env.LABELERS) await seedLabelers(db, parseSettings(env).LABELERS)
  if (env.MODE) await seedFilter(db, { mode: env.MODE })
  if (env.VIEWERS) await seedViewers(db, parseSettings(env).VIEWERS)
  const contextWith = (settings) => ({
    settings: parseSettings({ ...env, ...settings }),
    db,
    stream,
    log,
    metrics: new Registry(),
  })

  const ingestFor = (context, builtIn = collections) => stack.use(new Ingest(context, builtIn))

  function start(context, run) {
    const stopping = new AbortController()
    const done = run(stopping.signal)
    const stop = () => {
      stopping.abort()
      return done
    }
    stack.defer(stop)
    return { stop, metric: (name, labels?) => metricOf(context.metrics, name, labels) }
  }

  const rig = {
    network,
    sandbox,
    env,
    db,
    stream,
    logs,
    database,
    query: database.query,
    status: () => readStatus({ db, stream }),
    snapshot: () => snapshotOf(database.query),
    deadLetters: () => database.query('select * from unapplied_event where retry_at is null order by id'),
    parked: () => database.query('select * from unapplied_event where retry_at is not null order by id'),
    /** Makes the next try of each parked entry its last, as if minutes had passed. */
    ageParked: () => database.query('update unapplied_event set attempts = 50 where retry_at is not null'),
    logged: (pattern) =>
      until(`${pattern} is logged`, () => logs.find((line) => pattern.test(JSON.stringify(line)))),

    ingest: (settings = {}, builtIn = collections) => ingestFor(contextWith(settings), builtIn),

    reader(settings = {}) {
      const context = contextWith(settings)
      return start(context, async (signal) => (await openReader(context))(signal))
    },

    worker(settings = {}) {
      const context = contextWith(settings)
      const worker = new Worker(ingestFor(context))
      return start(context, (signal) => worker.run(signal))
    },

    hydrator(settings = {}) {
      const context = contextWith({ HYDRATE_DELAY_MS: '0', ...settings })
      const ingest = ingestFor(context)
      return start(context, (signal) => runHydrator(ingest, signal))
    },

    /** A worker that reads nothing, and is handed its batches: so a test decides the grouping and the order. */
    indexer(settings = {}, builtIn = collections) {
      const context = contextWith(settings)
      const worker = new Worker(ingestFor(context, builtIn))
      const toEntry = ({ frame, format = 'frame', epoch = 1 }) => ({
        id: `${Date.now()}-0`,
        format,
        payload: frame,
        epoch,
        attempts: 0,
      })
      return {
        index: (frames) => worker.indexer.index(frames.map(toEntry)),
        /** Gives what is parked its last try, now. The count is odd, so that with two directories it asks the second. */
        async lastTry() {
          await database.query(
            'update unapplied_event set attempts = 51, retry_at = now() where retry_at is not null',
          )
          await worker.indexer.index(await claimParked(db))
        },
        metric: (name, labels?) => metricOf(context.metrics, name, labels),
      }
    },

    /** Bluesky's client, which checks every response against its lexicon. */
    async api(more = {}) {
      const context = contextWith(more)
      const { metrics, settings } = context
      const url = markedUrl(database.url)
      const open = (options) => stack.use(openDatabase({ url, poolSize: 4, log, ...options }))
      const pools = openRequestPools(open, settings.STATEMENT_TIMEOUT_MS, settings.DATABASE_READ_URL)
      const ingest = ingestFor(context)
      const server = stack.use(
        createServer({ metrics, needs: {}, status: rig.status }, settings.TRUSTED_PROXIES),
      )
      await serveApi(server, { ...pools, ingest, adminToken: ADMIN_TOKEN })
      return new AtpAgent({ service: await server.listen({ host: '127.0.0.1', port: 0 }) })
    },

    committed: (seq = network.log.lastSeq) =>
      until(`seq ${seq} is committed`, async () =>
        (await rig.status()).sources.some((source) => source.committed === seq),
      ),

    /** Everything so far is committed, nothing is parked or being recounted, and every handle has been checked. */
    async settled() {
      await rig.committed()
      await until('nothing is parked or unchecked', async () => {
        const waiting = await database.query(`select from unapplied_event where retry_at is not null
          union all select from identity where due_at is not null and failures = 0
          union all select from recount`)
        return waiting.length === 0
      })
    },

    /** The change log has been read to its end, and nothing is waiting to be fetched. */
    fetched: () =>
      until('all is fetched', async () => {
        const [{ done }] =
          await database.query(`select not exists (select from fetch_request where state = 'waiting')
          and not exists (select from change_log where id > (select cursor from fetch_planner)) as done`)
        return done
      }),

    /** Every name in `VIEWERS` is resolved, and no viewer's repo, follows or lists are waiting. */
    viewersReady: () =>
      until('the viewers are set up', async () => {
        const { viewers, unresolved } = await describeViewers(db)
        return unresolved.length === 0 && viewers.every(({ state }) => state === 'ready') && viewers
      }),

    drained: () =>
      until('the stream is drained', async () => {
        const { stream } = await rig.status()
        return stream.lag + stream.pending === 0
      }),
  }
  return rig
}

/** A rig with every role running. */
export async function runningRig(overrides = {}, network = undefined) {
  const rig = await createRig(overrides, network)
  rig.reader()
  return Object.assign(rig, { running: rig.worker(), agent: await rig.api() })
}

async function metricOf(registry, name, labels = {}) {
  const { values } = await registry.getSingleMetric(name).get()
  const matching = values.filter((value) =>
    Object.entries(labels).every(([key, label]) => value.labels[key] === label),
  )
  return matching.reduce((sum, { value }) => sum + value, 0)
}
