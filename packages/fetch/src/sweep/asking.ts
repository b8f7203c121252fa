// Sweeps a host's repos one at a time, where `listRepos` will not do. Each gets a fetch request of kind
// `status`, which `repair/account.ts` carries out.
import type { Database } from '@skyweir/db'
import { PRIORITY, requestForEach } from '@skyweir/fetch-request'
import { sql } from 'kysely'

/** The most status checks that one host has open at a time. */
const WINDOW = 500

/**
 * Removes from `unswept` the host's repos whose checks have ended, and requests checks of the next. Returns
 * how many ended.
 */
export async function askOneByOne(tx: Database, host: string): Promise<number> {
  const { rows } = await sql<{ actor: number; state: string | null; isDue: boolean }>`
    select u.actor, state, requested_at < now() - interval '6 hours' as "isDue"
    from unswept u left join fetch_request w on (w.actor, w.kind, w.path) = (u.actor, 'status', '')
    where u.host = ${host} and is_asked
  `.execute(tx)
  // `missing` counts as ended: the account has no DID document, or no PDS in it, so there is nobody to ask.
  const ended = rows
    .filter(({ state }) => state !== 'waiting' && state !== 'failed')
    .map(({ actor }) => actor)
  const retried = rows.filter(({ state, isDue }) => state === 'failed' && isDue).map(({ actor }) => actor)
  await sql`delete from unswept where actor = any(${ended})`.execute(tx)
  const next = await sql<{ actor: number }>`
    update unswept set is_asked = true where actor = any(array(
      select actor from unswept where host = ${host} and not is_asked limit ${WINDOW - rows.length + ended.length}
    )) returning actor
  `.execute(tx)
  const asked = [...retried, ...next.rows.map(({ actor }) => actor)]
  if (asked.length > 0)
    await requestForEach(tx, 'status', sql`select unnest(${asked}::bigint[])`, PRIORITY.background)
  return ended.length
}
