import { type Database, onServerChange } from '@skyweir/db'
import type { Directory } from '@skyweir/identity'
import { writeLabels } from '@skyweir/labels'
import type { Log } from '@skyweir/runtime'
import {
  type Entry,
  markUnverified,
  OTHER_READERS_SOURCE,
  openSource,
  otherReaders,
  saveCheckpoint,
} from '@skyweir/source'
import { mayBeOneEventsFault, type Writer } from '@skyweir/store'
import type { EventStream } from '@skyweir/stream'
import { type BatchEntry, refuse } from './batch-entry.ts'
import { decodeEntry, readEvent } from './decode.ts'
import { eachInSlices } from './each-in-slices.ts'
import { IngestFilter } from './filter/ingest-filter.ts'
import { requestWhatIsMissing } from './incomplete-commits.ts'
import { KeyWaits, type QueuedEntry } from './key-waits.ts'
import { arrivalsIn, chooseLabels, type LabelRules } from './label-rules.ts'
import type { Outcomes } from './outcomes.ts'
import { fetchReplaced, markResent } from './resyncs.ts'
import { Signatures } from './signatures.ts'
import { fileEntries, type Unapplied } from './unapplied/filing.ts'
import { judgeFailure } from './write-failure.ts'

const LOGGED_PER_BATCH = 5

export interface IndexerOptions {
  db: Database
  stream: EventStream
  writer: Writer
  directory: Directory
  outcomes: Outcomes
  log: Log
  verify: boolean
  labelRules: LabelRules
}

/** Indexes batches of entries. Each entry ends as applied, superseded, filtered, parked or dead-lettered. */
export class Indexer {
  private readonly options: IndexerOptions
  private readonly waits: KeyWaits
  private readonly signatures: Signatures
  private readonly markedUnverified = new Set<number>()

  constructor(options: IndexerOptions) {
    this.options = options
    this.waits = new KeyWaits(options.directory)
    this.signatures = new Signatures(options.directory, this.waits, options.log)
    onServerChange(options.db, () => this.markedUnverified.clear())
  }

  /** Indexes all the entries, and waits for any keys that they need. */
  async index(entries: readonly Entry[]): Promise<void> {
    for (let left = await this.indexReady(entries); left.length > 0; left = await this.indexReady(left))
      await Promise.all(left.flatMap(({ waits = [] }) => waits.map(({ done }) => done)))
  }

  /**
   * Finishes the entries that need nothing from the network. Returns the others, which the caller passes again once
   * their `waits` have ended. Throws for an outage or a bug, after which the entries can safely be passed again.
   */
  async indexReady(entries: readonly QueuedEntry[]): Promise<QueuedEntry[]> {
    const { db, stream, directory, verify, labelRules } = this.options
    const ingestFilter = await IngestFilter.load(db, stream)
    const batch: BatchEntry[] = []
    await eachInSlices(entries, (entry) => {
      const decoded = decodeEntry(entry, verify)
      batch.push(decoded)
      if (ingestFilter.takesAll && directory.has(decoded.did ?? '')) readEvent(decoded)
    })
    await ingestFilter.chooseEntries(batch, (dids) => this.findKnown(dids))
    chooseLabels(batch, labelRules)
    for (const entry of entries) this.waits.release(entry)
    const identities = verify && (await this.signatures.findKeys(batch))
    await eachInSlices(batch, readEvent)
    if (identities) await this.signatures.check(batch, identities)

    const ready = batch.filter(({ waits }) => !waits)
    if (ready.length > 0) {
      await ingestFilter.chooseRecords(ready)
      await this.write(ready)
      await requestWhatIsMissing(db, ingestFilter.filter, ready)
      const recalled = await ingestFilter.recall(batch)
      if (recalled.length > 0) await this.index(recalled)
    }
    return batch.flatMap(({ entry, seenAt, waits }) => {
      const failed = entry.waits?.filter(({ failure }) => failure) ?? []
      return waits ? { ...entry, seenAt, waits: [...failed, ...waits] } : []
    })
  }

  /** The DIDs among these that the index knows: it has their identity, or an entry of theirs is waiting or parked. */
  private async findKnown(dids: string[]): Promise<Set<string>> {
    const { db, directory } = this.options
    const identities = await directory.known(dids)
    const strangers = dids.filter((did) => !identities.has(did) && !this.waits.get(did))
    const unknown = new Set(strangers)
    if (strangers.length > 0) {
      const parked = db
        .selectFrom('unapplied_event')
        .select('did')
        .distinct()
        .where('retry_at', 'is not', null)
      for (const { did } of await parked.where('did', 'in', [...unknown]).execute()) unknown.delete(did ?? '')
    }
    return new Set(dids).difference(unknown)
  }

  private async write(batch: BatchEntry[]): Promise<void> {
    const { db, directory } = this.options
    const accepted = batch.filter(({ event, hold }) => event && !hold)
    const followed = accepted.filter(({ isBystander }) => !isBystander)
    const announced = followed.filter(({ announces }) => announces)
    await directory.announce(
      announced.map(({ did, announces }) => ({ did: did ?? '', handle: announces?.handle ?? null })),
      Math.max(...announced.map(({ seenAt }) => seenAt)),
    )
    await directory.track(followed.map(({ did }) => did ?? ''))
    await markResent(db, accepted)
    await this.store(batch)
    await fetchReplaced(db, accepted)
    await this.noteUnverifiedSources(batch)
  }

  /** If one entry may have caused a failure, the batch is halved until that entry is alone. */
  private async store(batch: BatchEntry[]): Promise<void> {
    const { db, writer, outcomes, log, verify, labelRules } = this.options
    const unapplied = batch.flatMap((decoded) => toUnapplied(decoded) ?? [])
    const resolved = batch
      .filter((decoded) => decoded.entry.attempts > 0 && !toUnapplied(decoded))
      .map(({ entry }) => entry)
    try {
      // Labels are written first, since the second write deletes a parked entry's row, and with it the chance of a
      // retry.
      const labels = await writeLabels(db, arrivalsIn(batch, labelRules))
      outcomes.count(
        batch,
        await writer.write(acceptedEvents(batch), () => fileEntries({ unapplied, resolved })),
        labels,
        verify,
      )
    } catch (error) {
      const [first] = batch
      if (!mayBeOneEventsFault(error) || !first || (batch.length === 1 && first.hold)) throw error
      if (batch.length === 1) refuse(first, ...judgeFailure(error, first.entry.attempts, log))
      const half = Math.ceil(batch.length / 2)
      await this.store(batch.slice(0, half))
      if (half < batch.length) await this.store(batch.slice(half))
      return
    }
    const deadLetters = unapplied.filter(({ retryInMs }) => retryInMs === null)
    for (const { did, reason, detail } of deadLetters.slice(0, LOGGED_PER_BATCH)) {
      log.warn({ did, reason, detail: detail.slice(0, 300) }, 'dead letter')
    }
  }

  private async noteUnverifiedSources(batch: BatchEntry[]): Promise<void> {
    const { db, verify } = this.options
    const epochs = new Set(
      batch.filter(({ format }) => !verify || !format.isSigned).map(({ entry }) => entry.epoch),
    )
    const foreign = batch.filter(({ format, event }) => format === otherReaders.format && event)
    if (foreign.length > 0) {
      const { epoch } = await openSource(db, OTHER_READERS_SOURCE, null)
      await saveCheckpoint(db, epoch, Math.max(...foreign.map(({ seq }) => seq ?? 0)))
      epochs.add(epoch)
    }
    for (const epoch of epochs) {
      if (epoch === null || this.markedUnverified.has(epoch)) continue
      await markUnverified(db, epoch)
      this.markedUnverified.add(epoch)
    }
  }
}

function acceptedEvents(batch: BatchEntry[]) {
  return batch.flatMap(({ event, hold }) => (event && !hold ? [event] : []))
}

/** What to file for an entry that was not applied in full. It gets one row, whose detail names each bad record. */
function toUnapplied({
  entry,
  did,
  hold,
  refusal,
  badRecords,
  retryInMs,
}: BatchEntry): Unapplied | undefined {
  if (hold) return { entry, did, ...hold }
  if (refusal) return { entry, did, reason: refusal.reason, detail: refusal.message, retryInMs: null }
  if (!badRecords?.[0]) return undefined
  const detail = badRecords
    .map(({ path, refusal }) => `${did ? `at://${did}/` : ''}${path}: ${refusal.message}`)
    .join('\n')
  return { entry, did, reason: badRecords[0].refusal.reason, detail, retryInMs: retryInMs ?? null }
}
