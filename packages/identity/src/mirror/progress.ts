// The one row of `plc_mirror`: how far the export has been read, and whose turn it is.
import { type Database, storableText } from '@skyweir/db'
import { sql } from 'kysely'
import type { Operation } from './operation.ts'

/** The mirror is not used if it last reached the end of the export longer ago than this. */
export const CURRENT_MS = 60_000
/** If the worker that has the turn dies, another takes it after this. */
const TURN = sql`interval '15 seconds'`

export interface MirrorStatus {
  url: string
  operations: number
  /** When the directory accepted the last operation that has been read. */
  reachedAt: Date | null
  /** Whether the mirror is recent enough for lookups to use it. */
  isCurrent: boolean
  error: string | null
}

export interface Place {
  url: string
  cursor: number
}

/** Null unless a worker is following an export. */
export async function readMirrorStatus(db: Database): Promise<MirrorStatus | null> {
  const { rows } = await sql<MirrorStatus>`
    select url, operations, reached_at as "reachedAt", error,
      coalesce(current_at > ${Date.now() - CURRENT_MS}, false) as "isCurrent"
    from plc_mirror where url is not null and due_at > now() - ${TURN}
  `.execute(db)
  return rows[0] ?? null
}

/**
 * Takes the turn to read the export, and returns where to read from. Undefined if no page is due or another
 * worker has the turn. If the mirror's directory is no longer among `urls`, it starts again with the first of
 * them, and overwrites its documents as it goes.
 */
export async function takeTurn(db: Database, urls: string[]): Promise<Place | undefined> {
  await sql`
    update plc_mirror set url = ${urls[0]}, cursor = 0, operations = 0, reached_at = null, current_at = null, due_at = now()
    where url is null or url <> all(${urls})
  `.execute(db)
  const { rows } = await sql<Place>`
    update plc_mirror set due_at = now() + ${TURN} where due_at <= now() returning url, cursor
  `.execute(db)
  return rows[0]
}

export async function endTurn(db: Database, waitMs: number, error: string | null): Promise<void> {
  await sql`
    update plc_mirror set due_at = now() + ${waitMs} * interval '1 millisecond', error = ${error && storableText(error, 500)}
  `.execute(db)
}

/**
 * Moves the cursor past a page, and extends the turn. False if another worker has moved the cursor meanwhile.
 */
export async function advance(
  tx: Database,
  { url, cursor }: Place,
  page: Operation[],
  currentAt: number | null,
) {
  const last = page.at(-1)
  const { numAffectedRows } = await sql`
    update plc_mirror set cursor = ${last?.seq ?? cursor}, operations = operations + ${page.length}, error = null,
      reached_at = coalesce(to_timestamp(${last?.time ?? null}::float8 / 1000), reached_at),
      current_at = coalesce(${currentAt}, current_at), due_at = now() + ${TURN}
    where (url, cursor) = (${url}, ${cursor})
  `.execute(tx)
  return numAffectedRows === 1n
}
