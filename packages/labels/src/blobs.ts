// The `blob` table: what is known of the blobs in captured records. The `media` package handles their bytes.

import { type Columns, type Database, storableText, unnest } from '@skyweir/db'
import { requestPaths } from '@skyweir/fetch-request'
import { isBlobCid, isMap } from '@skyweir/protocol'
import { sql } from 'kysely'

const MAX_BLOBS = 32
const MAX_TYPE_LENGTH = 100
const MAX_ERROR_LENGTH = 300

export interface BlobKey {
  actor: number
  cid: string
}

/** What a record declares about a blob. A legacy blob reference has no size. */
interface Declared {
  cid: string
  mimeType: string
  size: number | undefined
}

/** What was found in a blob's bytes. If `mimeType` or `size` is left out, the declared value stays. */
export interface Findings {
  state: 'hashed' | 'corrupt' | 'oversize' | 'mismatch'
  mimeType?: string
  size?: number
  width?: number
  height?: number
  /** `sha256` and `phash` are in hex. */
  sha256?: string
  phash?: string
  error?: string
}

const KEY_COLUMNS: Columns<BlobKey> = {
  actor: ['int8', ({ actor }) => actor],
  cid: ['text', ({ cid }) => cid],
}

/**
 * The first `MAX_BLOBS` blobs in a record, of any declared type, since the author may have declared it
 * falsely.
 */
export function blobsIn(record: unknown): Declared[] {
  const found = new Map<string, Declared>()
  const visit = (value: unknown): void => {
    if (typeof value !== 'object' || value === null || found.size === MAX_BLOBS) return
    const { ref, cid: legacy, mimeType, size } = isMap(value) ? value : ({} as Record<string, unknown>)
    const cid = isMap(ref) ? ref.$link : legacy
    if (typeof mimeType === 'string' && typeof cid === 'string' && isBlobCid(cid))
      found.set(cid, { cid, mimeType, size: typeof size === 'number' ? size : undefined })
    else Object.values(value).forEach(visit)
  }
  visit(record)
  return [...found.values()]
}

/** Adds rows for the blobs, and a fetch request for each blob whose bytes still have to be read. */
export async function addBlobs(tx: Database, blobs: (BlobKey & Declared & { priority: number })[]) {
  if (blobs.length === 0) return
  const { rows } = await sql<BlobKey>`
    insert into blob (actor, cid, mime_type, size)
    select distinct on (actor, cid) actor, cid, mime_type, size from ${unnest<BlobKey & Declared>(blobs, {
      ...KEY_COLUMNS,
      mime_type: ['text', ({ mimeType }) => storableText(mimeType, MAX_TYPE_LENGTH)],
      size: ['int8', ({ size }) => size],
    })}
    on conflict (actor, cid) do update set state = 'waiting' where blob.state in ('waiting', 'mismatch', 'dropped')
    returning actor, cid
  `.execute(tx)
  const unread = new Set(rows.map(({ actor, cid }) => `${actor} ${cid}`))
  await requestPaths(
    tx,
    'blob',
    blobs
      .filter(({ actor, cid }) => unread.has(`${actor} ${cid}`))
      .map((blob) => ({ ...blob, path: blob.cid })),
  )
}

/** A blob's type and size. Undefined if the blob has been dropped. */
export async function readBlob(db: Database, { actor, cid }: BlobKey) {
  const { rows } = await sql<{ mimeType: string; size: number | null }>`
    select mime_type as "mimeType", size from blob where (actor, cid) = (${actor}, ${cid}) and state <> 'dropped'
  `.execute(db)
  return rows[0]
}

/** Call this before storing the bytes, so that a crash cannot leave a file that no row points at. */
export async function locateBlob(db: Database, { actor, cid }: BlobKey, location: string): Promise<void> {
  await sql`update blob set location = ${location} where (actor, cid) = (${actor}, ${cid})`.execute(db)
}

/** Returns false if the blob was dropped while it was being read. */
export async function saveFindings(db: Database, { actor, cid }: BlobKey, found: Findings): Promise<boolean> {
  const {
    state,
    mimeType = null,
    size = null,
    width = null,
    height = null,
    sha256 = null,
    phash,
    error,
  } = found
  const { rows } = await sql`
    update blob set state = ${state}, mime_type = coalesce(${mimeType}, mime_type), size = coalesce(${size}, size),
      width = ${width}, height = ${height}, sha256 = decode(${sha256}, 'hex'), phash = ${phash ? `x${phash}` : null},
      error = ${error ? storableText(error, MAX_ERROR_LENGTH) : null}
    where (actor, cid) = (${actor}, ${cid}) and state <> 'dropped' returning cid
  `.execute(db)
  return rows.length > 0
}

/**
 * Marks blobs that no captured record uses as dropped, and erases their hashes. `removeDropped` deletes the
 * bytes.
 */
export async function dropUnusedBlobs(tx: Database, blobs: BlobKey[]): Promise<void> {
  if (blobs.length === 0) return
  await sql`
    update blob b set state = 'dropped', sha256 = null, phash = null from ${unnest(blobs, KEY_COLUMNS)}
    where (b.actor, b.cid) = (given.actor, given.cid)
      and not exists (select from captured_record c where c.actor = b.actor and value is not null and b.cid = any(blobs))
  `.execute(tx)
}

/** Deletes one dropped blob: its bytes through `remove`, and its row. False if no blob was waiting. */
export function removeDropped(db: Database, remove: (location: string) => Promise<void>): Promise<boolean> {
  return db.transaction().execute(async (tx) => {
    const { rows } = await sql<{ location: string | null }>`
      delete from blob where (actor, cid) = (
        select actor, cid from blob where state = 'dropped' order by random() limit 1 for update skip locked)
      returning location
    `.execute(tx)
    if (rows[0]?.location) await remove(rows[0].location)
    return rows.length > 0
  })
}
