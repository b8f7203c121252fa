// Reads labels in the form in which their labelers signed them.

import { type Database, unnest } from '@skyweir/db'
import type { Fields } from '@skyweir/protocol'
import { sql } from 'kysely'

/** Sorts after anything that can follow a prefix. */
const LAST = '\u{10ffff}'

export type LabelKey = [uri: string, src: string, val: string]

export interface LabelQuery {
  /** URIs, each of which may end in `*`. */
  patterns: string[]
  /** The labelers' DIDs. Empty means all. */
  sources: string[]
  after: LabelKey | undefined
  limit: number
}

/** The matching labels that are in force, ordered by URI, source and value. */
export async function queryLabels(
  db: Database,
  { patterns, sources, after = ['', '', ''], limit }: LabelQuery,
) {
  const { rows } = await sql<{ uri: string; src: string; val: string; value: Fields }>`
    select uri, src, val, (select value from label_event where id = event) from (
      select distinct matching.* from ${unnest(patterns, {
        low: ['text', (pattern) => pattern.replace(/\*$/, '')],
        high: ['text', (pattern) => pattern.replace(/\*$/, LAST)],
      })}, lateral (
        select uri, src, val, event from label_in_force
        where uri between greatest(low, ${after[0]} collate "C") and high and (uri, src, val) > (${sql.join(after)})
          and (${sources.length === 0} or src = any(${sources}))
        order by uri, src, val limit ${limit}
      ) matching order by uri, src, val limit ${limit}
    ) page order by uri, src, val
  `.execute(db)
  return rows
}

/** An upper bound on every seq that a subscriber has been sent, even if a restore has since lost that label. */
export async function readLastSeq(db: Database): Promise<number> {
  const { rows } = await sql<{ seq: number }>`
    select greatest(first_id, (select max(id) from label_event)) as seq from generation
  `.execute(db)
  return rows[0]?.seq ?? 0
}

/** The history after a seq. The value is null where the labeler is not followed. */
export async function readHistory(db: Database, after: number, limit: number) {
  const { rows } = await sql<{ seq: number; value: Fields | null }>`
    select id as seq, case when src = any(array(select did from followed)) then value end as value
    from label_event where id > ${after} order by id limit ${limit}
  `.execute(db)
  return rows
}

/** For the operator: the labels in force on one subject, and whether it is itself taken down. */
export async function labelsOn(db: Database, uri: string) {
  const { rows } = await sql<{ labels: { src: string; val: string }[]; isTakenDown: boolean }>`
    select array(select json_build_object('src', src, 'val', val) from label_in_force where uri = ${uri} order by val, src) as labels,
      exists (select from takedowns where uri = ${uri}) as "isTakenDown"
  `.execute(db)
  return rows[0] ?? { labels: [], isTakenDown: false }
}
