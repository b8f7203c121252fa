import type { Database } from '@skyweir/db'
import { type Account, isTakenDown } from '@skyweir/store'
import { sql } from 'kysely'

/**
 * Finds accounts by DID or verified handle, in the order asked. A DID that others have only mentioned is not found. An
 * account that the operator has taken down is returned as not active.
 */
export async function findAccounts(db: Database, identifiers: string[]): Promise<(Account | undefined)[]> {
  const names = identifiers.map((name) => (name.startsWith('did:') ? name : name.toLowerCase()))
  if (names.length === 0) return []
  const { rows } = await sql<Account>`
    select id, did, (select handle from identity where actor = id), active and not down as active,
      case when down and active then 'takendown' else status end as status
    from actor, lateral (select ${isTakenDown()} as down) verdict
    where (did = any(${names}) or id = any(array(select actor from identity where handle = any(${names})))) and active is not null
  `.execute(db)
  return names.map((name) => rows.find((row) => row.did === name || row.handle === name))
}
