// Reads and writes rows of `identity`: each account's DID document and what was read from it.

import { type Database, insertInto } from '@skyweir/db'
import type { DidClaims, Fields, Position } from '@skyweir/protocol'
import { sql } from 'kysely'

export interface StoredIdentity {
  did: string
  actor: number
  signingKey: string | null
  claimedHandle: string | null
  pds: string | null
  /** Null until the document has been fetched. */
  resolvedAt: number | null
  retiredKey: string | null
  retiredAt: Position | null
  labelKey: string | null
  /** The previous label key, which is valid for labels that came before `labelKeySince`. */
  retiredLabelKey: string | null
  labelKeySince: number | null
}

export interface FetchedIdentity extends DidClaims {
  actor: number
  document: Fields
  resolvedAt: number
  /** The stream position that caused the lookup. If the key has changed, the old key is valid up to here. */
  position: Position
}

/** An `#identity` event. */
export interface Announcement {
  did: string
  /**
   * Unsigned, and null if a relay stripped it. It only decides how long the document is polled for the
   * change.
   */
  handle: string | null
}

export const IDENTITY_COLUMNS = sql`did, actor, pds, signing_key as "signingKey", claimed_handle as "claimedHandle",
  resolved_at as "resolvedAt", retired_key as "retiredKey", retired_at as "retiredAt",
  label_key as "labelKey", retired_label_key as "retiredLabelKey", label_key_since as "labelKeySince"`

export async function loadIdentities(db: Database, dids: string[]): Promise<StoredIdentity[]> {
  const { rows } = await sql<StoredIdentity>`
    select ${IDENTITY_COLUMNS} from actor join identity on actor = actor.id where did = any(${dids})
  `.execute(db)
  return rows
}

/**
 * Saves documents, at most one for each actor, and returns the rows that were saved. A document is skipped if
 * the stored one comes from a later lookup.
 */
export async function saveIdentities(db: Database, identities: FetchedIdentity[]): Promise<StoredIdentity[]> {
  const rotated = sql`identity.signing_key is distinct from excluded.signing_key and identity.resolved_at > 0`
  const relabelled = sql`identity.label_key is distinct from excluded.label_key and identity.resolved_at > 0`
  const renamed = sql`identity.claimed_handle is distinct from excluded.claimed_handle and identity.resolved_at > 0`
  const { rows } = await sql<StoredIdentity>`with saved as (${insertInto('identity', identities, {
    actor: ['int8', (row) => row.actor],
    document: ['json', (row) => JSON.stringify(row.document)],
    signing_key: ['text', (row) => row.signingKey],
    label_key: ['text', (row) => row.labelKey],
    claimed_handle: ['text', (row) => row.handle],
    pds: ['text', (row) => row.pds],
    resolved_at: ['int8', (row) => row.resolvedAt],
    retired_at: ['json', (row) => JSON.stringify(row.position)],
  })} order by actor on conflict (actor) do update set
    document = excluded.document, signing_key = excluded.signing_key, claimed_handle = excluded.claimed_handle,
    pds = excluded.pds, resolved_at = excluded.resolved_at,
    retired_key = case when ${rotated} then identity.signing_key else identity.retired_key end,
    retired_at = case when ${rotated} then excluded.retired_at else identity.retired_at end,
    label_key = excluded.label_key,
    retired_label_key = case when ${relabelled} then identity.label_key else identity.retired_label_key end,
    label_key_since = case when ${relabelled} then excluded.resolved_at else identity.label_key_since end,
    key_changed_at = case when ${rotated} or ${relabelled} then now() else identity.key_changed_at end,
    due_at = case when ${renamed} then now() else identity.due_at end,
    failures = case when ${renamed} then 0 else identity.failures end
  where excluded.resolved_at >= coalesce(identity.resolved_at, 0)
  returning *, (select did from actor where id = identity.actor)
  ) select ${IDENTITY_COLUMNS} from saved`.execute(db)
  return rows
}

/**
 * Queues a check of each actor that has none waiting. The check fetches the document again if it is older
 * than `staleAt`.
 */
export async function queueChecks(db: Database, actors: number[], staleAt: number): Promise<void> {
  if (actors.length === 0) return
  await sql`${insertInto('identity', actors, {
    actor: ['int8', (actor) => actor],
    stale_at: ['int8', () => staleAt],
  })} order by actor on conflict (actor) do update set
    stale_at = greatest(identity.stale_at, excluded.stale_at), due_at = now(), failures = 0
  where identity.due_at is null
  `.execute(db)
}

/**
 * Makes each actor's check due now, even if one was waiting, and requires a document fetched at `at` or
 * later. Pass each actor at most once.
 */
export async function saveAnnouncements(
  db: Database,
  announced: { actor: number; handle: string | null }[],
  at: number,
): Promise<void> {
  if (announced.length === 0) return
  await sql`${insertInto('identity', announced, {
    actor: ['int8', ({ actor }) => actor],
    stale_at: ['int8', () => at],
    // A new row has no old document that could be mistaken for the new one, so an event with no handle starts
    // no polling.
    announced_at: ['int8', ({ handle }) => (handle === null ? null : at)],
    announced_handle: ['text', ({ handle }) => handle],
  })} order by actor on conflict (actor) do update set
    stale_at = greatest(identity.stale_at, excluded.stale_at), due_at = now(), failures = 0,
    announced_at = ${at}, announced_handle = excluded.announced_handle
  `.execute(db)
}

/** When an account's last `#identity` event came, in epoch milliseconds, or 0. */
export async function readAnnouncedAt(db: Database, actor: number): Promise<number> {
  const { rows } = await sql<{
    at: number | null
  }>`select announced_at as at from identity where actor = ${actor}`.execute(db)
  return rows[0]?.at ?? 0
}

/** The DIDs whose key any worker has seen change in the last so many milliseconds. */
export async function recentRotations(db: Database, withinMs: number): Promise<string[]> {
  const { rows } = await sql<{ did: string }>`
    select (select did from actor where id = identity.actor) from identity
    where key_changed_at > now() - ${withinMs} * interval '1 millisecond'
  `.execute(db)
  return rows.map((row) => row.did)
}
