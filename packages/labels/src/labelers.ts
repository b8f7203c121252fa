// Which labelers are followed. Readers notice a change within a second.
import { isDid, SUBSCRIBE_LABELS } from '@skyweir/protocol'
import { OperatorError, socketName } from '@skyweir/runtime'
import type { Database } from '@skyweir/store'
import { sql } from 'kysely'

const MAX_LABELERS = 200

export interface Labeler {
  /** Its source's `url`. */
  name: string
  /** As the operator gave it. It may hold a password. */
  address: string
  isDefault: boolean
  /** Those whom it speaks for. */
  dids: string[]
}

/** The one spelling of a labeler's DID or URL. */
export function labelerName(address: string): string {
  return isDid(address) ? address : socketName(address).replace(SUBSCRIBE_LABELS, '') + SUBSCRIBE_LABELS
}

export async function listLabelers(db: Database): Promise<Labeler[]> {
  const { rows } = await sql<Labeler>`
    select name, address, is_default as "isDefault",
      array(select did from labeler_did where labeler = name order by did) as dids
    from labeler order by name
  `.execute(db)
  return rows
}

/** One that is already followed keeps its cursor. */
export async function followLabeler(db: Database, address: string, isDefault: boolean): Promise<void> {
  const name = labelerName(address)
  const { rows } = await sql`
    with added as (
      insert into labeler (name, address, is_default) select ${name}, ${address}, ${isDefault}
      where (select count(*) from labeler where name <> ${name}) < ${MAX_LABELERS}
      on conflict (name) do update set address = excluded.address, is_default = excluded.is_default returning name
    ), dids as (
      insert into labeler_did (did, labeler) select name, name from added where ${isDid(name)} on conflict do nothing
    )
    select from added
  `.execute(db)
  if (rows.length === 0) throw new OperatorError(`The limit is ${MAX_LABELERS} labelers.`)
}

/** Its labels stay in the history, and no longer apply. False if it was not followed. */
export async function unfollowLabeler(db: Database, address: string): Promise<boolean> {
  const { rows } = await sql`delete from labeler where name = ${labelerName(address)} returning name`.execute(
    db,
  )
  await forgetUnfollowed(db)
  return rows.length > 0
}

export async function forgetUnfollowed(db: Database): Promise<void> {
  await sql`delete from source where kind = 'labeler' and url not in (select name from labeler)`.execute(db)
}

/** Follows those that are new in the setting since it was last given, and unfollows those that have left it. */
export async function seedLabelers(db: Database, addresses: string[]): Promise<void> {
  await db.transaction().execute(async (tx) => {
    const { rows } = await sql<{
      addresses: string[]
    }>`select addresses from labeler_seed for update`.execute(tx)
    const before = rows[0]?.addresses ?? []
    const names = addresses.map(labelerName)
    for (const address of before)
      if (!names.includes(labelerName(address))) await unfollowLabeler(tx, address)
    for (const address of addresses) if (!before.includes(address)) await followLabeler(tx, address, true)
    await sql`update labeler_seed set addresses = ${addresses}`.execute(tx)
  })
}

/** As the admin route and the command show them. */
export async function describeLabelers(db: Database) {
  return (await listLabelers(db)).map(({ name, isDefault, dids }) => ({ labeler: name, isDefault, dids }))
}
