import type { Fields, Position } from '@skyweir/protocol'
import type { ColumnType, Generated } from 'kysely'

/** Read back parsed, and written as JSON text. */
type Json<T> = ColumnType<T | null, string | null | undefined, string | null>

/**
 * A rev as the integer that its TID spells. Typed queries cannot select it, since it does not fit a JavaScript number.
 */
type Rev = ColumnType<never, bigint, bigint>

export interface Anomaly {
  /**
   * `restart`: seqs started again below the cursor. `jump`: seqs leapt ahead. `restored`: Postgres went back from
   * `cursor` to `seq`. The other two are the names that the upstream itself sent.
   */
  kind: 'restart' | 'jump' | 'restored' | 'OutdatedCursor' | 'FutureCursor'
  cursor: number
  seq: number | null
  at: string
  /** For a `jump` or an `OutdatedCursor`: how long the source has been read without trouble since. */
  healthySeconds?: number
}

export interface EdgeTable {
  actor: number
  collection: number
  rkey: string
  rev: Rev | null
  created_at: number
  indexed_at: number
  subject_actor: number
  subject_key: string
  subject_hash: Buffer
  via: Buffer
}

/** The columns that typed queries use. docs/schema.sql says what each means. */
export interface Tables {
  collection: { id: Generated<number>; nsid: string }
  actor: {
    id: Generated<number>
    did: string

    active: boolean | null
    status: string | null
    rev: string | null
  }
  identity: {
    actor: number
    document: Json<Fields>
    signing_key: string | null
    claimed_handle: string | null
    pds: string | null
    handle: string | null
    resolved_at: number | null
    stale_at: Generated<number>
    retired_key: string | null
    retired_at: Json<Position>
    key_changed_at: Date | null
    due_at: Generated<Date | null>
    failures: Generated<number>
  }
  record: {
    actor: number
    collection: number
    rkey: string
    rev: Rev
    indexed_at: number
    cid: string | null
    value: Json<Fields>
    invalid: string | null
  }
  edge: EdgeTable
  first_edge: EdgeTable & { sort_at: number }
  post: {
    actor: number
    rkey: string
    sort_at: number
    seen_at: number
    parent_actor: number | null
    parent_key: string | null
    root_actor: number | null
    root_key: string | null
    quote_actor: number | null
    quote_key: string | null
    media: 'image' | 'video' | null
  }
  change_log: { id: Generated<number>; logged_at: Date; count: number; changes: Buffer }
  source: {
    url: string
    kind: string
    epoch: number
    committed: number | null
    committed_at: Date | null
    verified: Generated<boolean>
    anomaly: Json<Anomaly>
    paused: Generated<boolean>
    reconnects: Generated<number>
  }
  unapplied_event: {
    id: Generated<number>
    digest: Buffer
    format: string
    payload: Buffer
    entry_id: string
    epoch: number | null
    did: string | null
    reason: string
    detail: string
    attempts: number
    created_at: Generated<Date>
    retry_at: Date | null
    parked_at: Generated<Date>
  }
  repo_gaps: { did: string; rev: string; source: string | null; before_seq: number }
}
