// The accounts that the filter excludes. The write path checks `actor.excluded` under each repo's lock.

import { type Database, internDids } from '@skyweir/db'
import { actorsNamed, PRIORITY, requestForEach } from '@skyweir/fetch-request'
import { sql } from 'kysely'

export async function listExcluded(db: Database): Promise<string[]> {
  return didsOf(db, sql`true`)
}

export async function whichAreExcluded(db: Database, dids: Iterable<string>): Promise<Set<string>> {
  return new Set(await didsOf(db, sql`did = any(${[...new Set(dids)]})`))
}

/** The excluded accounts whose records have not been removed yet. */
export function listUnexpelled(db: Database): Promise<string[]> {
  return didsOf(db, sql`active is not null`)
}

async function didsOf(db: Database, condition: unknown): Promise<string[]> {
  const { rows } = await sql<{
    did: string
  }>`select did from actor where (select excludes_accounts from filter) and excluded and ${condition}`.execute(
    db,
  )
  return rows.map(({ did }) => did)
}

/** Replaces the set of excluded accounts. A tracked account that is no longer excluded is backfilled. */
export async function replaceExcluded(tx: Database, dids: string[]): Promise<void> {
  const [before, after] = [new Set(await listExcluded(tx)), new Set(dids)]
  const [added, removed] = [[...after.difference(before)], [...before.difference(after)]]
  if (added.length + removed.length === 0) return
  await sql`update filter set excludes_accounts = ${after.size > 0}`.execute(tx)
  await internDids(tx, added)
  await sql`
    update actor set excluded = not excluded
    where id = any(array(${actorsNamed([...added, ...removed])} order by id for no key update))
  `.execute(tx)
  await sql`delete from fetch_request where actor in (${actorsNamed(added)})`.execute(tx)
  // Setting `key_changed_at` makes the workers drop these identities from their caches.
  await sql`
    update identity set document = null, signing_key = null, claimed_handle = null, handle = null, pds = null,
      resolved_at = null, key_changed_at = now(), due_at = null
    where actor in (${actorsNamed(added)})
  `.execute(tx)
  await sql`update identity set due_at = now(), failures = 0 where actor in (${actorsNamed(removed)})`.execute(
    tx,
  )
  await requestForEach(
    tx,
    'repo',
    sql`select actor from tracked where actor in (${actorsNamed(removed)})`,
    PRIORITY.live,
  )
}
