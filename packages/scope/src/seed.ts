// Applies the setting VIEWERS. `seedViewers` runs at start and needs no network; a hydrator resolves handles
// later.

import { type Database, storableText } from '@skyweir/db'
import type { Directory } from '@skyweir/identity'
import { isDid } from '@skyweir/protocol'
import { backoffMs, describeError, type Log, OperatorError } from '@skyweir/runtime'
import { sql } from 'kysely'
import { readFilter } from './filter.ts'
import { addViewers, changeViewers, dropViewer, MAX_VIEWERS, resolveViewer } from './viewers.ts'

const RETRY_MS = { first: 1000, most: 300_000 }
const MAX_ERROR_LENGTH = 500

/**
 * Adds the names that are new in VIEWERS since it was last given, and removes the names that have left it.
 */
export async function seedViewers(db: Database, given: string[]): Promise<void> {
  const names = [...new Set(given)]
  if (names.length > MAX_VIEWERS)
    throw new OperatorError(`VIEWERS names ${names.length} accounts, and the limit is ${MAX_VIEWERS}.`, 2)
  await changeViewers(db, async (tx) => {
    await sql`update viewer_seed set is_dropped = not is_dropped where is_dropped = (name = any(${names}))`.execute(
      tx,
    )
    await sql`delete from viewer_seed where is_dropped and actor is null`.execute(tx)
    const { rows } = await sql<{ name: string }>`
      insert into viewer_seed (name) select unnest(${names}::text[]) on conflict do nothing returning name
    `.execute(tx)
    const dids = rows.map(({ name }) => name).filter(isDid)
    // DIDs that would exceed the limit stay unresolved, so they are retried and shown with the reason.
    const { viewers } = await readFilter(tx)
    if (new Set([...viewers, ...dids]).size <= MAX_VIEWERS) for (const did of dids) await adopt(tx, did, did)
    await removeDropped(tx)
  })
}

/** Resolves each name that is due. A name that fails is kept with its error, and retried with backoff. */
export async function resolveSeeds(db: Database, directory: Directory, log: Log): Promise<void> {
  const { rows } = await sql<{ name: string; attempts: number }>`
    select name, attempts from viewer_seed where due_at <= now()
  `.execute(db)
  await Promise.all(
    rows.map(async ({ name, attempts }) => {
      try {
        const did = await resolveViewer(directory, name)
        await changeViewers(db, (tx) => adopt(tx, name, did))
      } catch (cause) {
        const error = storableText(describeError(cause), MAX_ERROR_LENGTH)
        const retryInMs = backoffMs(attempts, RETRY_MS.first, RETRY_MS.most)
        await sql`
          update viewer_seed set attempts = ${attempts + 1}, error = ${error}, due_at = now() + ${retryInMs} * interval '1 millisecond'
          where name = ${name} and due_at is not null
        `.execute(db)
        log.warn({ viewer: name, error, retryInMs }, 'cannot add a viewer from VIEWERS')
      }
    }),
  )
  const dropped = await sql`select from viewer_seed where is_dropped`.execute(db)
  if (dropped.rows.length > 0) await changeViewers(db, removeDropped)
}

/**
 * Makes a resolved name a viewer, unless the name was removed or resolved by another process during the
 * lookup.
 */
async function adopt(tx: Database, name: string, did: string): Promise<void> {
  const { rows } = await sql`select from viewer_seed where name = ${name} and due_at is not null`.execute(tx)
  if (rows.length === 0) return
  await addViewers(tx, [did])
  await sql`
    update viewer_seed set actor = (select id from actor where did = ${did}), due_at = null, error = null where name = ${name}
  `.execute(tx)
}

/**
 * Removes the viewers whose names have left VIEWERS, but only once each new name has been tried. So if the
 * setting swaps an account's old handle for its new one, the account stays a viewer and is not backfilled
 * again.
 */
async function removeDropped(tx: Database): Promise<void> {
  const { rows } = await sql<{ actor: number; isStillNamed: boolean }>`
    delete from viewer_seed gone
    where is_dropped and not exists (select from viewer_seed where due_at is not null and attempts = 0)
    returning actor, exists (select from viewer_seed where actor = gone.actor and not is_dropped) as "isStillNamed"
  `.execute(tx)
  for (const { actor, isStillNamed } of rows) if (!isStillNamed) await dropViewer(tx, actor)
}
