// Which labelers are followed. Readers notice a change within a second.

import type { Database } from '@skyweir/db'
import { isDid, SUBSCRIBE_LABELS } from '@skyweir/protocol'
import { OperatorError, socketName } from '@skyweir/runtime'
import { sql } from 'kysely'

export const MAX_LABELERS = 200

export interface Labeler {
  /** The labeler's DID or stream URL, from `labelerName`. It is also the `url` of its row in `source`. */
  name: string
  /** The address as the operator gave it. It may hold a password. */
  address: string
  isDefault: boolean
  /** Followed only because a viewer's calls accept it. */
  isForViewers: boolean
  /** The DIDs whose labels come from this labeler. */
  dids: string[]
}

/** The canonical form of a labeler's DID or URL, so that two spellings name the same labeler. */
export function labelerName(address: string): string {
  return isDid(address) ? address : socketName(address).replace(SUBSCRIBE_LABELS, '') + SUBSCRIBE_LABELS
}

export async function listLabelers(db: Database): Promise<Labeler[]> {
  const { rows } = await sql<Labeler>`
    select name, address, is_default as "isDefault", is_for_viewers as "isForViewers",
      array(select did from labeler_did where labeler = name order by did) as dids
    from labeler order by name
  `.execute(db)
  return rows
}

/**
 * Follows a labeler. Following it again keeps its cursor. At `MAX_LABELERS`, it replaces a labeler that is
 * followed only for viewers, and throws if there is none.
 */
export async function followLabeler(db: Database, address: string, isDefault: boolean): Promise<void> {
  const name = labelerName(address)
  const { rows } = await sql`
    with added as (
      insert into labeler (name, address, is_default) select ${name}, ${address}, ${isDefault}
      where (select count(*) from labeler where name <> ${name} and not is_for_viewers) < ${MAX_LABELERS}
      on conflict (name) do update set address = excluded.address, is_default = excluded.is_default, is_for_viewers = false
      returning name
    ), dids as (
      insert into labeler_did (did, labeler) select name, name from added where ${isDid(name)} on conflict do nothing
    ), restored as (
      delete from removed_labeler where name in (select name from added)
    ), displaced as (
      delete from labeler where name = (select max(name) from labeler where is_for_viewers and name <> ${name})
        and (select count(*) from labeler where name <> ${name}) >= ${MAX_LABELERS}
    )
    select from added
  `.execute(db)
  if (rows.length === 0) throw new OperatorError(`The limit is ${MAX_LABELERS} labelers.`)
}

/** The actor ids of a personal AppView's viewers. Only their calls can cause a labeler to be followed. */
export async function readViewerIds(db: Database): Promise<Set<number>> {
  const { rows } = await sql<{ actor: number }>`select actor from viewer`.execute(db)
  return new Set(rows.map(({ actor }) => actor))
}

/**
 * Follows a viewer's labeler, not as a default. Returns `settled` if it is already followed or the operator
 * has removed it, and `full` at `MAX_LABELERS`.
 */
export function followForViewers(db: Database, did: string): Promise<'followed' | 'settled' | 'full'> {
  return db.transaction().execute(async (tx) => {
    // This row lock makes processes take turns, so that together they stay inside the limit.
    await sql`select from labeler_seed for update`.execute(tx)
    const known = await sql`
      select from labeler_did where did = ${did} union all select from removed_labeler where name = ${did}
    `.execute(tx)
    if (known.rows.length > 0) return 'settled'
    const { rows } = await sql`
      with added as (
        insert into labeler (name, address, is_default, is_for_viewers) select ${did}, ${did}, false, true
        where (select count(*) from labeler) < ${MAX_LABELERS} on conflict do nothing returning name
      )
      insert into labeler_did (did, labeler) select name, name from added returning did
    `.execute(tx)
    return rows.length > 0 ? 'followed' : 'full'
  })
}

/**
 * The labeler's labels stay in the history, but stop applying, and a viewer's call cannot follow it again.
 * Returns false if it was not followed.
 */
export async function unfollowLabeler(db: Database, address: string): Promise<boolean> {
  const { rows } = await sql`
    with removed as (delete from labeler where name = ${labelerName(address)} returning name),
    noted as (
      insert into removed_labeler (name) select name from removed where starts_with(name, 'did:') on conflict do nothing
    )
    select from removed
  `.execute(db)
  await forgetUnfollowed(db)
  return rows.length > 0
}

export async function forgetUnfollowed(db: Database): Promise<void> {
  await sql`delete from source where kind = 'labeler' and url not in (select name from labeler)`.execute(db)
}

/** Applies changes to the setting that lists labelers: follows new addresses, and unfollows removed ones. */
export async function seedLabelers(db: Database, addresses: string[]): Promise<void> {
  await db.transaction().execute(async (tx) => {
    const { rows } = await sql<{
      addresses: string[]
    }>`select addresses from labeler_seed for update`.execute(tx)
    const before = rows[0]?.addresses ?? []
    const names = addresses.map(labelerName)
    const dropped = before.map(labelerName).filter((name) => !names.includes(name))
    await sql`delete from labeler where name = any(${dropped})`.execute(tx)
    if (dropped.length > 0) await forgetUnfollowed(tx)
    for (const address of addresses) if (!before.includes(address)) await followLabeler(tx, address, true)
    await sql`update labeler_seed set addresses = ${addresses}`.execute(tx)
  })
}

/** The labelers in the form that the admin route and the command print. */
export async function describeLabelers(db: Database) {
  return (await listLabelers(db)).map(({ name, isDefault, isForViewers, dids }) => ({
    labeler: name,
    isDefault,
    dids,
    ...(isForViewers && { isForViewers }),
  }))
}
