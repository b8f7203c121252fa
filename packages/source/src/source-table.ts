// The table `source`: each source's epoch, checkpoint and anomaly, and what the operator has asked of its reader.
import { randomInt } from 'node:crypto'
import { type Anomaly, type Database, GENERATION, type Tables } from '@skyweir/db'
import { type Selectable, sql } from 'kysely'

export type SourceRow = Selectable<Tables['source']>

/** Random, so that a new database never mistakes an old Redis's cursors for its own. */
const newEpoch = () => randomInt(1, 2 ** 47)

export function listSources(db: Database): Promise<SourceRow[]> {
  return db.selectFrom('source').selectAll().orderBy('kind', 'desc').orderBy('url').execute()
}

/** Returns the source's row. A new source is added first, to be read after `start`. */
export async function openSource(
  db: Database,
  { url, kind }: Pick<SourceRow, 'url' | 'kind'>,
  start: number | null,
): Promise<SourceRow> {
  const find = db.selectFrom('source').selectAll().where('url', '=', url)
  const found = await find.executeTakeFirst()
  if (found) return found
  await db
    .insertInto('source')
    .values({ url, kind, epoch: newEpoch(), committed: start })
    .onConflict((conflict) => conflict.doNothing())
    .execute()
  return find.executeTakeFirstOrThrow()
}

/** Starts a new epoch, which a running reader notices. Null means live. */
export async function setCursor(
  db: Database,
  { url, kind }: Pick<SourceRow, 'url' | 'kind'>,
  cursor: number | null,
): Promise<void> {
  const reset = { epoch: newEpoch(), committed: cursor, anomaly: null }
  await db
    .insertInto('source')
    .values({ url, kind, ...reset })
    .onConflict((conflict) => conflict.column('url').doUpdateSet(reset))
    .execute()
}

export async function setPaused(db: Database, url: string, paused: boolean): Promise<void> {
  await db.updateTable('source').set({ paused }).where('url', '=', url).execute()
}

export async function askToReconnect(db: Database, url: string): Promise<void> {
  await db.updateTable('source').set({ reconnects: sql`reconnects + 1` }).where('url', '=', url).execute()
}

export async function readCheckpoint(db: Database, epoch: number): Promise<number> {
  return (
    (await db.selectFrom('source').select('committed').where('epoch', '=', epoch).executeTakeFirst())
      ?.committed ?? 0
  )
}

export async function removeSource(db: Database, url: string): Promise<void> {
  await db.deleteFrom('source').where('url', '=', url).execute()
}

/**
 * Moves the checkpoint forward, and returns whether it moved. It does nothing if the epoch has been replaced.
 *
 * `basis` guards against a restore. It names the generation of Postgres that the events were committed to, and the
 * caller's last saved checkpoint. If the database no longer has both, the events may be lost, and nothing is saved.
 */
export async function saveCheckpoint(
  db: Database,
  epoch: number,
  committed: number,
  basis?: { generation: string; checkpoint: number | undefined },
): Promise<boolean> {
  const { numUpdatedRows } = await db
    .updateTable('source')
    .set({ committed, committed_at: sql`now()` })
    .where('epoch', '=', epoch)
    .where(sql`coalesce(committed, -1)`, '<', committed)
    .where(sql`coalesce(committed, -1)`, '>=', basis?.checkpoint ?? -1)
    .where(basis ? sql<boolean>`${GENERATION} = ${basis.generation}` : sql<boolean>`true`)
    .executeTakeFirstOrThrow()
  return numUpdatedRows > 0
}

export async function markUnverified(db: Database, epoch: number): Promise<void> {
  await db.updateTable('source').set({ verified: false }).where('epoch', '=', epoch).execute()
}

export async function saveAnomaly(db: Database, epoch: number, anomaly: Anomaly): Promise<void> {
  await db
    .updateTable('source')
    .set({ anomaly: JSON.stringify(anomaly) })
    .where('epoch', '=', epoch)
    .execute()
}

/** Replaces or clears an anomaly only if it is still exactly `seen`, so that a newer one is never lost. */
export async function replaceAnomaly(
  db: Database,
  epoch: number,
  seen: Anomaly,
  next: Anomaly | null,
): Promise<boolean> {
  const { numUpdatedRows } = await db
    .updateTable('source')
    .set({ anomaly: next && JSON.stringify(next) })
    .where('epoch', '=', epoch)
    .where(sql<boolean>`anomaly::jsonb = ${JSON.stringify(seen)}::jsonb`)
    .executeTakeFirstOrThrow()
  return numUpdatedRows > 0
}
