// The worker role: indexes the stream, and runs the background tasks that go with it, such as webhooks and pruning.
//
// - Any number of workers may run, each under its own `CONSUMER_ID`.
// - When told to stop, a worker finishes the entries that it has read, and saves the checkpoint.
import { followExport, HandleChecks } from '@skyweir/identity'
import {
  Consumption,
  Indexer,
  type Ingest,
  keepDeadLettersPruned,
  keepPruned,
  keepRecounted,
  Outcomes,
  Upkeep,
} from '@skyweir/indexer'
import { k256Backend } from '@skyweir/protocol'
import { keepIndexed } from '@skyweir/registry'
import { rewindIfNeeded } from '@skyweir/source'
import { Deliveries } from '@skyweir/webhooks'

/** `run` feeds the indexer from the stream. A command can also pass entries straight to `indexer`. */
export class Worker {
  readonly indexer: Indexer
  private readonly outcomes: Outcomes
  private readonly ingest: Ingest
  private readonly log

  constructor(ingest: Ingest) {
    const { context, registry, writer, directory } = ingest
    const { settings, db, stream, metrics } = context
    this.ingest = ingest
    this.log = context.log.child({ role: 'worker' })
    this.outcomes = new Outcomes(metrics, [...registry.builtIn.keys()])
    const { outcomes, log } = this
    this.indexer = new Indexer({
      db,
      stream,
      writer,
      directory,
      outcomes,
      log,
      verify: settings.VERIFY === 'full',
      labelRules: settings,
    })
  }

  /**
   * `polling` is a pool for the periodic queries. If it is not the batches' pool, batches keep to a few connections,
   * whose plans and page tables stay warm.
   */
  async run(signal: AbortSignal, polling = this.ingest.context.db): Promise<void> {
    const { indexer, outcomes, log } = this
    const { context, directory, resolver, registry, writer, http, spare } = this.ingest
    const { settings, db, stream, metrics } = context
    const k256 = k256Backend()
    log.info({ consumer: settings.CONSUMER_ID, verify: settings.VERIFY, k256 }, 'working')
    if (k256 !== 'native') log.warn('the native secp256k1 addon did not load, so verification is slow')

    const upkeep = new Upkeep({
      db: polling,
      stream,
      writer,
      log,
      changeLogHours: settings.CHANGE_LOG_HOURS,
      rewindIfNeeded: () => rewindIfNeeded({ db: polling, stream, log }),
    })
    // This comes before any entry is read, since entries read past the checkpoint make a clean stop look like a loss.
    // If it fails, `upkeep.run` does it later.
    await upkeep.followGeneration().catch(() => {})
    const consumption = new Consumption({
      db: polling,
      stream,
      indexer,
      outcomes,
      spare,
      log,
      consumerId: settings.CONSUMER_ID,
      batchSize: settings.BATCH_SIZE,
      parallel: settings.PARALLEL_CONSUMERS,
      claimIdleMs: settings.CLAIM_IDLE_MS,
    })
    const handles = new HandleChecks({ db: polling, directory, resolver, spare, log })
    await Promise.all([
      consumption.run(signal),
      upkeep.run(signal),
      handles.run(signal),
      settings.PLC_MIRROR && followExport({ db: polling, http, log, urls: settings.PLC_URL }, signal),
      keepPruned(this.ingest, signal),
      keepDeadLettersPruned(this.ingest, signal),
      keepRecounted(this.ingest, signal),
      new Deliveries({ db, http, log, metrics }).run(signal),
      keepIndexed({ db, registry, writer, log, signal }),
    ])
    // The last batches ended after the last checkpoint. If this fails, the next worker saves it.
    await upkeep.checkpoint().catch(() => {})
  }
}
