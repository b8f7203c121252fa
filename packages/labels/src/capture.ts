// A capture is a copy of a labelled record, or of its author's profile, kept for the label. Copies are made
// only from the index, so a missing record is first fetched into the index.

import { type Database, insertInto, unnest } from '@skyweir/db'
import { PRIORITY, requestPaths } from '@skyweir/fetch-request'
import { type Label, parseRecordPath } from '@skyweir/protocol'
import { getRecords } from '@skyweir/store'
import { sql } from 'kysely'
import { addBlobs, blobsIn } from './blobs.ts'
import { subjectOf } from './subject.ts'

const PROFILE = 'app.bsky.actor.profile/self'
/**
 * Captures for older labels are fetched in the background, since a labeler's history may be millions of
 * labels.
 */
const RECENT_MS = 24 * 3_600_000

export interface Place {
  actor: number
  did: string
  path: string
  priority: number
}

const PLACE_COLUMNS = {
  actor: ['int8', (place: { actor: number }) => place.actor],
  path: ['text', (place: { path: string }) => place.path],
} satisfies Parameters<typeof unnest<Place>>[1]

/** Whether any source is a relay. Only then can the index be assumed to have each record's current version. */
export async function followsRelay(db: Database): Promise<boolean> {
  return (await sql`select from source where kind = 'relay' limit 1`.execute(db)).rows.length > 0
}

/** Adds the captures for new labels. Records in the index are copied at once, and the rest get fetch requests. */
export async function beginCaptures(
  tx: Database,
  labels: { event: number; label: Label }[],
  actorId: (did: string) => number,
): Promise<void> {
  const captures = labels.flatMap(({ event, label: { uri, cid, createdAt } }) => {
    const subject = subjectOf(uri)
    if (!subject) return []
    const { did, path: own = PROFILE } = subject
    const priority = Date.parse(createdAt) > Date.now() - RECENT_MS ? PRIORITY.asked : PRIORITY.background
    return [...new Set([own, PROFILE])].map((path) => {
      const isSubject = path === own
      return {
        event,
        did,
        actor: actorId(did),
        path,
        priority,
        isSubject,
        cid: path === subject.path ? cid : null,
      }
    })
  })
  if (captures.length === 0) return
  await insertInto<(typeof captures)[number]>('capture', captures, {
    ...PLACE_COLUMNS,
    event: ['int8', ({ event }) => event],
    is_subject: ['bool', ({ isSubject }) => isSubject],
    labelled_cid: ['text', ({ cid }) => cid],
  }).execute(tx)
  const urgentLast = captures.toSorted((a, b) => b.priority - a.priority)
  const places = [...new Map(urgentLast.map((place) => [`${place.actor} ${place.path}`, place])).values()]
  await copyFromIndex(tx, places, (await followsRelay(tx)) ? 'current' : 'named')
  await requestPaths(tx, 'capture', await whichAreUncopied(tx, places))
}

/**
 * Copies records from the index for the captures that have no copy yet. `whose` says which captures qualify:
 * - `named`: those whose label names the CID that the index has.
 * - `current`: also those whose label names no CID. For when the index is known to be up to date.
 * - `all`: every capture. For when the labelled version can no longer be fetched.
 *
 * The caller must hold the `labels` lock.
 */
export async function copyFromIndex(tx: Database, places: Place[], whose: 'named' | 'current' | 'all') {
  const byUri = new Map(places.map((place) => [`at://${place.did}/${place.path}`, place]))
  const records = await getRecords(
    tx,
    places.flatMap(({ did, path }) => {
      const parts = parseRecordPath(path)
      return parts ? { did, ...parts } : []
    }),
  )
  const found = records.map((record) => ({ ...(byUri.get(record.uri) as Place), ...record }))
  // If the labelled version was already copied for an earlier label, use that copy, whatever the index has
  // now.
  await sql`
    update capture c set cid = labelled_cid from ${unnest<Place>(places, PLACE_COLUMNS)}
    where (c.actor, c.path) = (given.actor, given.path) and c.cid is null and exists (
      select from captured_record r where (r.actor, r.path, r.cid) = (c.actor, c.path, c.labelled_cid) and value is not null)
  `.execute(tx)
  const { rows } = await sql<{ index: number }>`
    update capture c set cid = given.cid
    from ${unnest<(typeof found)[number]>(found, { ...PLACE_COLUMNS, cid: ['text', ({ cid }) => cid] })}
    where (c.actor, c.path) = (given.actor, given.path) and c.cid is null
      and (${whose === 'all'} or coalesce(labelled_cid = given.cid, ${whose === 'current'}))
    returning index
  `.execute(tx)
  const copies = [...new Set(rows.map(({ index }) => found[index - 1] as (typeof found)[number]))].map(
    (copy) => ({
      ...copy,
      blobs: blobsIn(copy.value),
    }),
  )
  if (copies.length === 0) return
  await sql`
    insert into captured_record (actor, path, cid, blobs, value)
    select actor, path, cid, string_to_array(blobs, ' '), value from ${unnest<(typeof copies)[number]>(
      copies,
      {
        ...PLACE_COLUMNS,
        cid: ['text', ({ cid }) => cid],
        blobs: ['text', ({ blobs }) => blobs.map(({ cid }) => cid).join(' ')],
        value: ['json', ({ value }) => JSON.stringify(value)],
      },
    )}
    on conflict (actor, path, cid) do update set value = excluded.value, is_kept = false
  `.execute(tx)
  await addBlobs(
    tx,
    copies.flatMap(({ actor, priority, blobs }) => blobs.map((blob) => ({ ...blob, actor, priority }))),
  )
}

async function whichAreUncopied(tx: Database, places: Place[]): Promise<Place[]> {
  const { rows } = await sql<{ index: number }>`
    select index from ${unnest<Place>(places, PLACE_COLUMNS)}
    where exists (select from capture c where (c.actor, c.path) = (given.actor, given.path) and cid is null)
  `.execute(tx)
  return rows.map(({ index }) => places[index - 1] as Place)
}

/** The paths of an account's records that have been copied. They stay in the index whatever the filter. */
export async function capturedPaths(db: Database, did: string): Promise<Set<string>> {
  const { rows } = await sql<{ path: string }>`
    select path from captured_record where actor = (select id from actor where did = ${did})
  `.execute(db)
  return new Set(rows.map(({ path }) => path))
}
