import { type Database, onServerChange } from '@skyweir/db'
import type { Directory } from '@skyweir/identity'
import { writeLabels } from '@skyweir/labels'
import type { Log } from '@skyweir/runtime'
import { markUnverified, openSource, saveCheckpoint } from '@skyweir/source'
import { mayBeOneEventsFault, type Writer } from '@skyweir/store'
import type { EventStream } from '@skyweir/stream'
import { openEntry, readEvent } from './entry/open.ts'
import { type DecodedEntry, isSigned, refuse } from './entry/opened.ts'
import { IngestFilter } from './filter/ingest-filter.ts'
import { KeyWaits, type Queued } from './key-waits.ts'
import { arrivalsIn, chooseLabels, type LabelRules } from './label-rules.ts'
import type { Outcomes } from './outcomes.ts'
import { fetchReplaced, markResent } from './resyncs.ts'
import { followShortfalls } from './shortfalls.ts'
import { Signatures } from './signatures.ts'
import { eachInSlices } from './slices.ts'
import { type Entry, fileEntries, type Unapplied } from './unapplied/unapplied.ts'
import { judgeFailure } from './write-failure.ts'

/** Stands in `/status` for whatever other readers put on the stream. */
const ENTRIES_SOURCE = { url: 'redis:entries', kind: 'entries' } as const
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

/** Takes entries to their end: each is applied, superseded, filtered, parked or dead-lettered. */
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

  /** As `indexReady`, and then waits for the keys of the rest. */
  async index(entries: readonly Entry[]): Promise<void> {
    for (let left = await this.indexReady(entries); left.length > 0; left = await this.indexReady(left))
      await Promise.all(left.flatMap(({ waits = [] }) => waits.map(({ done }) => done)))
  }

  /**
   * Finishes the entries that need nothing from the network. Returns the others, to be given again once their `waits`
   * have ended. Throws only for an outage, after which the same entries can safely be given again.
   */
  async indexReady(entries: readonly Queued[]): Promise<Queued[]> {
    const { db, stream, directory, verify, labelRules } = this.options
    const selection = await IngestFilter.load(db, stream)
    const batch: DecodedEntry[] = []
    await eachInSlices(entries, (entry) => {
      const opened = openEntry(entry, verify)
      batch.push(opened)
      if (selection.takesAll && directory.has(opened.did ?? '')) readEvent(opened)
    })
    await selection.chooseEntries(batch, (dids) => this.findKnown(dids))
    chooseLabels(batch, labelRules)
    for (const entry of entries) this.waits.release(entry)
    const identities = verify && (await this.signatures.findKeys(batch))
    await eachInSlices(batch, readEvent)
    if (identities) await this.signatures.check(batch, identities)

    const ready = batch.filter(({ waits }) => !waits)
    if (ready.length > 0) {
      await selection.chooseRecords(ready)
      await this.write(ready)
      await followShortfalls(db, selection.filter, ready)
      const recalled = await selection.recall(batch)
      if (recalled.length > 0) await this.index(recalled)
    }
    return batch.flatMap(({ entry, seenAt, waits }) => {
      const failed = entry.waits?.filter(({ failure }) => failure) ?? []
      return waits ? { ...entry, seenAt, waits: [...failed, ...waits] } : []
    })
  }

  /** Of these DIDs, those that the index has dealings with: it has their identity, or an entry of theirs is waiting. */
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

  private async write(batch: DecodedEntry[]): Promise<void> {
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

  /** A batch that Postgres refuses is halved until the entry at fault is alone. */
  private async store(batch: DecodedEntry[]): Promise<void> {
    const { db, writer, outcomes, log, verify, labelRules } = this.options
    const unapplied = batch.flatMap((opened) => toUnapplied(opened) ?? [])
    const resolved = batch
      .filter((opened) => opened.entry.attempts > 0 && !toUnapplied(opened))
      .map(({ entry }) => entry)
    try {
      // First, since the second write ends a parked entry's retries.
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

  private async noteUnverifiedSources(batch: DecodedEntry[]): Promise<void> {
    const { db, verify } = this.options
    const epochs = new Set(
      batch.filter(({ entry }) => !verify || !isSigned(entry)).map(({ entry }) => entry.epoch),
    )
    const foreign = batch.filter(({ entry, event }) => entry.format === 'fields' && event)
    if (foreign.length > 0) {
      const { epoch } = await openSource(db, ENTRIES_SOURCE, null)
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

function acceptedEvents(batch: DecodedEntry[]) {
  return batch.flatMap(({ event, hold }) => (event && !hold ? [event] : []))
}

/** An entry is kept once however many of its records are bad, with each of them named. */
function toUnapplied({
  entry,
  did,
  hold,
  refusal,
  badRecords,
  retryInMs,
}: DecodedEntry): Unapplied | undefined {
  if (hold) return { entry, did, ...hold }
  if (refusal) return { entry, did, reason: refusal.reason, detail: refusal.message, retryInMs: null }
  if (!badRecords?.[0]) return undefined
  const detail = badRecords
    .map(({ path, refusal }) => `${did ? `at://${did}/` : ''}${path}: ${refusal.message}`)
    .join('\n')
  return { entry, did, reason: badRecords[0].refusal.reason, detail, retryInMs: retryInMs ?? null }
}
