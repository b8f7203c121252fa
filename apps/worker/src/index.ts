import { bskyCollections } from '@skyweir/bsky'
import { Consumption, Directory, HandleChecks, Indexer, Outcomes, Upkeep } from '@skyweir/indexer'
import { Catalog } from '@skyweir/lexicons'
import { Resolver } from '@skyweir/network'
import { k256Backend } from '@skyweir/protocol'
import type { Log, Settings } from '@skyweir/runtime'
import { type Database, Writer } from '@skyweir/store'
import type { EventStream } from '@skyweir/stream'
import type { Registry } from 'prom-client'

export interface WorkerContext {
  settings: Settings
  db: Database
  log: Log
  metrics: Registry
}

/** The indexer and all that it stands on. `run` feeds it from the stream; it can also be fed directly. */
export class Worker implements Disposable {
  readonly indexer: Indexer
  readonly outcomes: Outcomes
  private readonly context: WorkerContext
  private readonly resolver: Resolver
  private readonly directory: Directory
  private readonly log: Log

  constructor(context: WorkerContext) {
    const { settings, db, metrics } = context
    const collections = bskyCollections(new Catalog())
    const writer = new Writer(db, collections)
    this.context = context
    this.log = context.log.child({ role: 'worker' })
    this.resolver = new Resolver({
      plcUrl: settings.PLC_URL,
      handleResolverUrl: settings.HANDLE_RESOLVER_URL,
      allowPrivateHosts: settings.ALLOW_PRIVATE_HOSTS,
    })
    this.directory = new Directory(db, writer.actors, this.resolver)
    this.outcomes = new Outcomes(
      metrics,
      collections.map(({ nsid }) => nsid),
    )
    const { directory, outcomes, log } = this
    this.indexer = new Indexer({ db, writer, directory, outcomes, log, verify: settings.VERIFY === 'full' })
  }

  async run(stream: EventStream, signal: AbortSignal): Promise<void> {
    const { settings, db } = this.context
    const { indexer, outcomes, directory, resolver, log } = this
    const k256 = k256Backend()
    log.info({ consumer: settings.CONSUMER_ID, verify: settings.VERIFY, k256 }, 'working')
    if (k256 !== 'native') log.warn('the native secp256k1 addon did not load, so verification is slow')

    const upkeep = new Upkeep({ db, stream, indexer, log, changeLogHours: settings.CHANGE_LOG_HOURS })
    const consumption = new Consumption({
      stream,
      indexer,
      outcomes,
      log,
      consumerId: settings.CONSUMER_ID,
      batchSize: settings.BATCH_SIZE,
      parallel: settings.PARALLEL_CONSUMERS,
      claimIdleMs: settings.CLAIM_IDLE_MS,
    })
    const handles = new HandleChecks({ db, directory, resolver, log })
    await Promise.all([consumption.run(signal), upkeep.run(signal), handles.run(signal)])
    // The last batches ended after the last checkpoint. If this fails, the next worker saves it.
    await upkeep.checkpoint().catch(() => {})
  }

  [Symbol.dispose](): void {
    this.resolver.close()
  }
}
