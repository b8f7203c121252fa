import { writeLabels } from '@skyweir/labels'
import { Refusal } from '@skyweir/protocol'
import type { Log } from '@skyweir/runtime'
import {
  actorsNamed,
  type Database,
  type Entry,
  isDataError,
  markUnverified,
  openSource,
  PRIORITY,
  type SetAside,
  saveCheckpoint,
  type Writer,
  wantEach,
} from '@skyweir/store'
import { openEntry, readEvent } from './entry/open.ts'
import { isSigned, type Opened, refuse } from './entry/opened.ts'
import type { Directory } from './identity/directory.ts'
import { Signatures } from './identity/signatures.ts'
import { arrivalsIn, chooseLabels, type LabelRules } from './label-rules.ts'
import type { Outcomes } from './outcomes.ts'
import { Selection } from './selection.ts'
import { eachInSlices } from './slices.ts'

/** Stands in `/status` for whatever other readers put on the stream. */
const ENTRIES_SOURCE = { url: 'redis:entries', kind: 'entries' } as const
const LOGGED_PER_BATCH = 5

export interface IndexerOptions {
  db: Database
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
  private readonly signatures: Signatures
  private readonly markedUnverified = new Set<number>()

  constructor(options: IndexerOptions) {
    this.options = options
    this.signatures = new Signatures(options.directory, options.log)
  }

  /** Throws only for an outage, after which the same entries can safely be given again. */
  async index(entries: readonly Entry[]): Promise<void> {
    const { db, directory, verify } = this.options
    const startedAt = Date.now()
    const selection = await Selection.load(db)
    const batch: Opened[] = []
    await eachInSlices(entries, (entry) => {
      const opened = openEntry(entry, verify)
      batch.push(opened)
      if (selection.takesEveryAccount) readEvent(opened)
    })
    if (!selection.takesEveryAccount) {
      await selection.chooseEntries(batch)
      await eachInSlices(batch, readEvent)
    }
    chooseLabels(batch, this.options.labelRules)
    const isRetry = entries.some((entry) => entry.attempts > 0)
    if (verify) await this.signatures.check(batch, startedAt, isRetry)
    await selection.chooseRecords(batch)

    const events = acceptedEvents(batch)
    const outdated = (what: Opened['outdates']) =>
      acceptedEvents(batch.filter(({ outdates }) => outdates === what)).map(({ did }) => did)
    const changed = [
      ...events.filter((event) => event.kind === 'identity').map((event) => event.did),
      ...outdated('identity'),
    ]
    await directory.track(
      events.map((event) => event.did),
      changed,
      startedAt,
    )
    await this.store(batch)
    const replaced = outdated('repo')
    if (replaced.length > 0) await wantEach(db, 'repo', actorsNamed(replaced), PRIORITY.live)
    await this.noteUnverifiedSources(batch)
  }

  /** A batch that Postgres refuses is halved until the entry at fault is alone. */
  private async store(batch: Opened[]): Promise<void> {
    const { db, writer, outcomes, log, verify, labelRules } = this.options
    const setAside = batch.flatMap((opened) => toSetAside(opened) ?? [])
    const resolved = batch
      .filter((opened) => opened.entry.attempts > 0 && !toSetAside(opened))
      .map(({ entry }) => entry)
    try {
      // First, since the second write ends a parked entry's retries.
      const labels = await writeLabels(db, arrivalsIn(batch, labelRules))
      outcomes.count(batch, await writer.write(acceptedEvents(batch), { setAside, resolved }), labels, verify)
    } catch (error) {
      const [first] = batch
      if (!isDataError(error) || !first || (batch.length === 1 && first.hold)) throw error
      if (batch.length === 1) refuse(first, Refusal.from(error, 'unstorable', 'Postgres refused it'))
      const half = Math.ceil(batch.length / 2)
      await this.store(batch.slice(0, half))
      if (half < batch.length) await this.store(batch.slice(half))
      return
    }
    const deadLetters = setAside.filter(({ retryInMs }) => retryInMs === null)
    for (const { did, reason, detail } of deadLetters.slice(0, LOGGED_PER_BATCH)) {
      log.warn({ did, reason, detail: detail.slice(0, 300) }, 'dead letter')
    }
  }

  private async noteUnverifiedSources(batch: Opened[]): Promise<void> {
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

function acceptedEvents(batch: Opened[]) {
  return batch.flatMap(({ event, hold }) => (event && !hold ? [event] : []))
}

/** An entry is kept once however many of its records are bad, with each of them named. */
function toSetAside({ entry, did, hold, badRecords }: Opened): SetAside | undefined {
  if (hold) return { entry, did, ...hold }
  if (!badRecords?.[0]) return undefined
  const detail = badRecords
    .map(({ path, refusal }) => `${did ? `at://${did}/` : ''}${path}: ${refusal.message}`)
    .join('\n')
  return { entry, did, reason: badRecords[0].refusal.reason, detail, retryInMs: null }
}
