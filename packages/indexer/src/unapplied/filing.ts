// Puts entries into `unapplied_event`, parked or as dead letters, and takes them out once they have been applied.
import { hash } from 'node:crypto'
import { type Database, executeAll, type Statement, storableText, unnest } from '@skyweir/db'
import type { Refusal } from '@skyweir/protocol'
import { type Entry, otherReaders } from '@skyweir/source'
import { sql } from 'kysely'

export interface Unapplied {
  entry: Entry
  did: string | null
  reason: string
  detail: string
  /** When to retry the entry, which is parked until then. Null makes it a dead letter. */
  retryInMs: number | null
}

export interface Filing {
  unapplied: Unapplied[]
  /** Entries that were parked or dead, and have now gone through. */
  resolved: Entry[]
}

const MAX_DETAIL_LENGTH = 20_000

/**
 * The key by which an event that comes twice gets one row. Another reader's entry is ordered by its id, so two with
 * the same payload are different events, and the id is part of the key.
 */
function digestOf({ format, id, payload }: Entry): Buffer {
  return hash(
    'sha256',
    format === otherReaders.format.name ? Buffer.concat([Buffer.from(id), payload]) : payload,
    'buffer',
  )
}

export function* fileEntries({ unapplied, resolved }: Filing): Generator<Statement> {
  if (resolved.length > 0)
    yield sql`delete from unapplied_event where digest = any(${resolved.map(digestOf)})`
  if (unapplied.length === 0) return
  const rows = unapplied.map((item) => ({ ...item, digest: digestOf(item.entry) }))
  yield sql`
    insert into unapplied_event (digest, format, payload, entry_id, epoch, did, reason, detail, attempts, retry_at)
    select distinct on (digest) digest, format, payload, entry_id, epoch, did, reason, detail, attempts,
      now() + retry_ms * interval '1 millisecond'
    from ${unnest(rows, {
      digest: ['bytea', (row) => row.digest],
      format: ['text', (row) => row.entry.format],
      payload: ['bytea', (row) => row.entry.payload],
      entry_id: ['text', (row) => row.entry.id],
      epoch: ['int8', (row) => row.entry.epoch],
      did: ['text', (row) => row.did],
      reason: ['text', (row) => row.reason],
      detail: ['text', (row) => storableText(row.detail, MAX_DETAIL_LENGTH)],
      attempts: ['int4', (row) => row.entry.attempts + 1],
      retry_ms: ['int4', (row) => row.retryInMs],
    })}
    order by digest
    on conflict (digest) do update set
      reason = excluded.reason, detail = excluded.detail, retry_at = excluded.retry_at,
      attempts = greatest(unapplied_event.attempts, excluded.attempts),
      parked_at = case when unapplied_event.retry_at is null then now() else unapplied_event.parked_at end
  `
}

/** A dead letter for something that never reached the stream. Its payload is the refusal's own text. */
export function deadLetterNote(db: Database, { reason, message }: Refusal): Promise<void> {
  const entry: Entry = {
    id: `${Date.now()}-0`,
    format: 'note',
    payload: Buffer.from(message),
    epoch: null,
    attempts: 0,
  }
  const unapplied = [{ entry, did: null, reason, detail: message, retryInMs: null }]
  return executeAll(db, fileEntries({ unapplied, resolved: [] }))
}
