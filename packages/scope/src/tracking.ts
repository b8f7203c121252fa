// Tracked accounts, whose whole repos are kept, and tracked groups: a list's members or an account's follows.

import { COLLECTION, type Database, internDids, keyedTransaction, unnest } from '@skyweir/db'
import { actorsNamed, PRIORITY, requestForEach } from '@skyweir/fetch-request'
import { isDid, parseRecordUri, type RecordUri } from '@skyweir/protocol'
import { sql } from 'kysely'

const PAGE = 1000
const FOLLOW = 'app.bsky.graph.follow'
const LIST_ITEM = 'app.bsky.graph.listitem'
/**
 * The suffix of a viewer's group URI. It keeps that group apart from the one that `track --follows-of` makes.
 */
const FOR_VIEWER = '#viewer'
const isForViewer = (column: string) => sql.raw(`${column} like '%${FOR_VIEWER}'`)

export interface RepoStatus {
  did: string
  tracked: boolean
  status: 'queued' | 'retrying' | 'failed' | 'desynchronized' | 'unchecked' | 'synced' | 'live'
  rev: string | null
  error: string | null
  nextRetry: Date | null
}

const STATUS_COLUMNS = sql`did, tracked, status, rev, error, next_retry as "nextRetry"`

/**
 * Tracks accounts, and backfills those that were not tracked before. The reason `request` backfills all of
 * them.
 */
export async function track(db: Database, dids: readonly string[], reason: string): Promise<void> {
  if (dids.length === 0) return
  await internDids(db, dids)
  const isUrgent = reason === 'signal' || reason.endsWith(FOR_VIEWER)
  const priority = reason === 'request' ? PRIORITY.asked : isUrgent ? PRIORITY.live : PRIORITY.background
  await keyedTransaction(db, async (tx) => {
    const isNew = sql`${reason === 'request'} or not exists (select from tracked where actor = named.id)`
    await requestForEach(
      tx,
      'repo',
      sql`select id from (${actorsNamed(dids)}) named where ${isNew}`,
      priority,
    )
    await sql`insert into tracked select id, ${reason} from (${actorsNamed(dids)}) named order by id on conflict do nothing`.execute(
      tx,
    )
  })
}

/**
 * Stops tracking accounts, and removes the groups that they own, which could no longer be kept up to date.
 * Whatever is tracked for a viewer stays.
 */
export async function untrack(db: Database, dids: readonly string[]): Promise<void> {
  const { rows } = await sql<{ uri: string }>`
    select uri from tracked_group where owner in (${actorsNamed(dids)}) and not ${isForViewer('uri')}
  `.execute(db)
  for (const { uri } of rows) await removeGroup(db, uri)
  await keyedTransaction(db, async (tx) => {
    await sql`
      delete from fetch_request where kind = 'repo' and actor in (${actorsNamed(dids)})
        and not exists (select from tracked where actor = fetch_request.actor and ${isForViewer('reason')})
    `.execute(tx)
    await sql`delete from tracked where actor in (${actorsNamed(dids)}) and not ${isForViewer('reason')}`.execute(
      tx,
    )
  })
}

/** Of these DIDs, those that are viewers or that a viewer follows. */
export async function whichAreTrackedForViewers(db: Database, dids: string[]): Promise<Set<string>> {
  if (dids.length === 0) return new Set()
  const { rows } = await sql<{ did: string }>`
    select did from actor where did = any(${[...new Set(dids)]})
      and (select true from tracked where actor = actor.id and ${isForViewer('reason')} limit 1)
  `.execute(db)
  return new Set(rows.map(({ did }) => did))
}

/**
 * Says which of these DIDs are tracked, and which others are accounts in the index. The rest are left out.
 */
export async function readStanding(db: Database, dids: string[]): Promise<Map<string, 'tracked' | 'known'>> {
  const { rows } = await sql<{ did: string; isTracked: boolean; isKnown: boolean }>`
    select did, exists (select from tracked where actor = actor.id) as "isTracked", active is not null as "isKnown"
    from actor where did = any(${dids})
  `.execute(db)
  return new Map(
    rows
      .filter((row) => row.isTracked || row.isKnown)
      .map((row) => [row.did, row.isTracked ? 'tracked' : 'known']),
  )
}

/** The DIDs that are tracked or in the index, in order. Undefined if there are more than `limit`. */
export async function listFollowedDids(db: Database, limit: number): Promise<string[] | undefined> {
  const { rows } = await sql<{ did: string }>`
    select (select did from actor where id = followed.actor) from (
      (select distinct actor from tracked limit ${limit + 1}) union (select actor from identity limit ${limit + 1})
    ) followed order by 1
  `.execute(db)
  return rows.length > limit ? undefined : rows.map(({ did }) => did)
}

/** Those of these records that are stored, or have a tombstone. */
export async function whichAreStored<T extends RecordUri>(db: Database, records: T[]): Promise<T[]> {
  if (records.length === 0) return []
  const { rows } = await sql<{ index: number }>`
    select index from ${unnest(records, {
      did: ['text', (record) => record.did],
      nsid: ['text', (record) => record.collection],
      rkey: ['text', (record) => record.rkey],
    })}, lateral (
      select from actor a, collection c where (a.did, c.nsid) = (given.did, given.nsid) and coalesce(
        (select true from record r where (r.actor, r.collection, r.rkey) = (a.id, c.id, given.rkey)),
        (select true from edge e where (e.actor, e.collection, e.rkey) = (a.id, c.id, given.rkey))) limit 1
    ) stored
  `.execute(db)
  return rows.flatMap(({ index }) => records[index - 1] ?? [])
}

export async function readRepoStatus(db: Database, dids: string[]): Promise<RepoStatus[]> {
  return (await sql<RepoStatus>`select ${STATUS_COLUMNS} from repos where did = any(${dids})`.execute(db))
    .rows
}

export async function* trackedRepos(
  db: Database,
  limit = Number.POSITIVE_INFINITY,
): AsyncGenerator<RepoStatus[]> {
  for (let after = 0, left = limit; left > 0; left -= PAGE) {
    const { rows } = await sql<{ actor: number; did: string }>`
      select actor, (select did from actor where id = page.actor)
      from (select distinct actor from tracked where actor > ${after} order by actor limit ${Math.min(left, PAGE)}) page order by actor
    `.execute(db)
    const last = rows.at(-1)
    if (!last) return
    yield await readRepoStatus(
      db,
      rows.map((row) => row.did),
    )
    after = last.actor
  }
}

/** The URI of the group that is an account's follows. A list's group has the list's own URI. */
export function followsGroup(did: string): string {
  return `at://${did}/${FOLLOW}`
}

/** The URI of the group that is a viewer's follows. */
export function viewerGroup(did: string): string {
  return followsGroup(did) + FOR_VIEWER
}

/**
 * Adds a tracked group, and returns its owner. The owner is tracked too, since its repo says who the members
 * are.
 */
export async function addGroup(db: Database, uri: string): Promise<string> {
  const owner = uri.split('/')[2] ?? ''
  await internDids(db, [owner])
  await sql`
    insert into tracked_group select ${uri}, id, ${parseRecordUri(uri) ? LIST_ITEM : FOLLOW} from actor where did = ${owner}
    on conflict do nothing
  `.execute(db)
  await track(db, [owner], uri)
  return owner
}

export async function removeGroup(db: Database, uri: string): Promise<void> {
  await keyedTransaction(db, async (tx) => {
    // The first delete waits for any `syncGroup` under way, so that the second sees the members that it
    // added.
    await sql`delete from tracked_group where uri = ${uri}`.execute(tx)
    await sql`delete from tracked where reason like 'at://%' and reason = ${uri}`.execute(tx)
  })
}

export async function listGroups(db: Database) {
  return (
    await sql<{ uri: string; owner: string; collection: string }>`
    select uri, (select did from actor where id = tracked_group.owner) as owner, collection from tracked_group
  `.execute(db)
  ).rows
}

/** Makes a group's tracked accounts equal to its members as now indexed. Returns the number of members. */
export function syncGroup(db: Database, uri: string): Promise<number> {
  return keyedTransaction(db, async (tx) => {
    const { rows } = await sql`select from tracked_group where uri = ${uri} for update`.execute(tx)
    return rows.length > 0 ? trackMembers(tx, uri) : 0
  })
}

async function trackMembers(db: Database, uri: string): Promise<number> {
  const owner = uri.split('/')[2] ?? ''
  const id = sql`(select id from actor where did = ${owner})`
  const query = parseRecordUri(uri)
    ? sql<{ did: unknown }>`select readable(value) -> 'subject' as did from record
        where actor = ${id} and collection = (select id from collection where nsid = ${LIST_ITEM})
          and readable(value) ->> 'list' = ${uri}`
    : sql<{ did: unknown }>`select (select did from actor where id = subject_actor) from edge
        where actor = ${id} and collection = ${COLLECTION.follow}`
  const members = [...new Set((await query.execute(db)).rows.map((row) => row.did).filter(isDid))]
  await track(db, members, uri)
  await sql`
    delete from tracked where reason like 'at://%' and reason = ${uri} and actor not in (${actorsNamed([owner, ...members])})
  `.execute(db)
  return members.length
}
