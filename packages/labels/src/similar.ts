import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

/** Above this distance the table is scanned, since there would be too many index keys to look up. */
const MAX_INDEXED_DISTANCE = 15
const MAX_RECORDS = 20

export interface Similar {
  did: string
  cid: string
  /** How many of the 64 bits differ. */
  distance: number
  mimeType: string
  sha256: string
  phash: string
  /** The URIs of captured records that use the blob. */
  records: string[]
}

export async function phashOf(db: Database, cid: string): Promise<string | undefined> {
  const { rows } = await sql<{
    phash: string
  }>`select phash from blobs where cid = ${cid} and phash is not null limit 1`.execute(db)
  return rows[0]?.phash
}

/** The blobs whose perceptual hash is within a distance of this one, nearest first. */
export async function findSimilar(
  db: Database,
  phash: string,
  within: number,
  limit: number,
): Promise<Similar[]> {
  const isCandidate =
    within > MAX_INDEXED_DISTANCE
      ? sql`true`
      : sql`quarters(phash) && ${nearQuarters(phash, within >> 2)}::int4[]`
  const { rows } = await sql<Similar>`
    select did, near.cid, distance, mime_type as "mimeType", sha256, phash, array(
      select distinct 'at://' || did || '/' || path from captured_record c
      where c.actor = near.actor and value is not null and near.cid = any(c.blobs) limit ${MAX_RECORDS}
    ) as records
    from (
      select * from (
        select actor, cid, bit_count(phash # ${`x${phash}`}::bit(64))::integer as distance
        from blob where phash is not null and ${isCandidate}
      ) measured where distance <= ${within} order by distance, cid, actor limit ${limit}
    ) near, lateral (select * from blobs where cid = near.cid and did = (select did from actor where id = near.actor) offset 0) b
    order by distance, near.cid, near.actor
  `.execute(db)
  return rows
}

/**
 * The index keys to look up: each 16-bit quarter of the hash, with up to `flips` bits flipped, encoded as the
 * SQL function `quarters` does. Two hashes that differ in d bits have a quarter that differs in at most d /
 * 4.
 */
function nearQuarters(phash: string, flips: number): number[] {
  let masks = new Set([0])
  for (let flip = 0; flip < flips; flip++)
    masks = new Set(
      [...masks].flatMap((mask) => Array.from({ length: 16 }, (_, bit) => mask | (1 << bit))).concat(0),
    )
  return [0, 1, 2, 3].flatMap((place) => {
    const quarter = Number.parseInt(phash.slice(place * 4, place * 4 + 4), 16)
    return [...masks].map((mask) => place * 65_536 + (quarter ^ mask))
  })
}
