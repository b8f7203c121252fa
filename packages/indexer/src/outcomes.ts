import { type Label, parseRecordPath } from '@skyweir/protocol'
import type { Applied } from '@skyweir/store'
import { Counter, Gauge, Histogram, type Registry } from 'prom-client'
import type { BatchEntry } from './batch-entry.ts'

export type Outcome = 'applied' | 'superseded' | 'filtered' | 'parked' | 'dead_lettered'

/** Anyone can invent a collection, so only this many get a metric label of their own. The rest share `other`. */
const MAX_COLLECTION_LABELS = 200

/** The metrics of ingest. Each record and each label is counted by its outcome, and so is an event that has neither. */
export class Outcomes {
  readonly totals: Record<Outcome, number> = {
    applied: 0,
    superseded: 0,
    filtered: 0,
    parked: 0,
    dead_lettered: 0,
  }
  readonly batchSeconds: Histogram
  readonly batchEntries: Histogram
  private readonly events: Counter<'collection' | 'outcome'>
  private readonly unverified: Counter
  private readonly behind: Gauge
  private readonly labels: Set<string>

  constructor(registry: Registry, collections: string[]) {
    const named = (name: string, help: string) => ({ name, help, registers: [registry] })
    this.labels = new Set(collections)
    this.events = new Counter({
      ...named('skyweir_events_total', 'Records, and events without any, by what became of them.'),
      labelNames: ['collection', 'outcome'],
    })
    this.unverified = new Counter(
      named('skyweir_unverified_events_total', 'Events taken without verification.'),
    )
    this.behind = new Gauge(
      named('skyweir_behind_seconds', "Age of the last batch's newest event at its commit."),
    )
    this.batchSeconds = new Histogram({
      ...named('skyweir_batch_duration_seconds', 'From reading a batch to acknowledging it.'),
      buckets: [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10],
    })
    this.batchEntries = new Histogram({
      ...named('skyweir_batch_entries', 'Entries in a batch.'),
      buckets: [1, 3, 10, 30, 100, 300, 1000, 10_000],
    })
  }

  /** To be called once the batch has been committed. */
  count(batch: readonly BatchEntry[], applied: Applied, newLabels: Set<Label>, verify: boolean): void {
    const counts = new Map<Outcome, Map<string, number>>()
    const add = (outcome: Outcome, collection: string) => {
      const byCollection = counts.get(outcome) ?? new Map<string, number>()
      counts.set(outcome, byCollection.set(collection, (byCollection.get(collection) ?? 0) + 1))
    }
    let unverified = 0
    let newest = 0
    for (const decoded of batch) {
      const {
        entry,
        type,
        event,
        hold,
        ops,
        badRecords = [],
        filteredRecords = [],
        labels = [],
        filteredLabels = 0,
      } = decoded
      if (entry.isRecalled && !event && !hold) continue
      const writes = event?.kind === 'commit' ? event.writes : []
      const refused = decoded.refusal && writes.length === 0 ? 'dead_lettered' : undefined
      const held = hold ? (hold.retryInMs === null ? 'dead_lettered' : 'parked') : refused
      // An entry that is parked again was counted the first time.
      const isRetried = decoded.retryInMs !== undefined
      if ((held === 'parked' || isRetried) && entry.attempts > 0) continue
      for (const write of writes)
        add(held ?? (applied.has(write) ? 'applied' : 'superseded'), write.collection)
      const collectionOf = (path: string) => parseRecordPath(path)?.collection ?? type
      for (const { path } of badRecords)
        add(held ?? (isRetried ? 'parked' : 'dead_lettered'), collectionOf(path))
      for (const { collection } of filteredRecords) add('filtered', collection)
      for (const label of labels) add(held ?? (newLabels.has(label) ? 'applied' : 'superseded'), type)
      for (let left = filteredLabels; left > 0; left--) add('filtered', type)
      // `ops` is emptied when an entry is read in full, so these are of an entry that was filtered or refused.
      for (const { path } of ops) add(held ?? 'filtered', collectionOf(path))
      if (
        writes.length +
          badRecords.length +
          filteredRecords.length +
          ops.length +
          labels.length +
          filteredLabels ===
        0
      ) {
        add(held ?? (!event ? 'filtered' : applied.has(event) ? 'applied' : 'superseded'), type)
      }
      if ((!event && labels.length === 0) || held) continue
      if (!verify || !decoded.format.isSigned) unverified++
      if (event && entry.attempts === 0) newest = Math.max(newest, event.position.time)
    }
    for (const [outcome, byCollection] of counts) {
      for (const [collection, count] of byCollection) {
        this.totals[outcome] += count
        this.events.inc({ collection: this.label(collection), outcome }, count)
      }
    }
    this.unverified.inc(unverified)
    if (newest > 0) this.behind.set((Date.now() - newest) / 1000)
  }

  private label(collection: string): string {
    if (collection.startsWith('#') || this.labels.size < MAX_COLLECTION_LABELS) this.labels.add(collection)
    return this.labels.has(collection) ? collection : 'other'
  }
}
