// The counts in /status. Any of them may run to millions, so each is exact up to a limit and estimated beyond it.
import { type Database, keyedTransaction } from '@skyweir/db'
import { sql } from 'kysely'

export const EXACT_UP_TO = 10_000
/** An estimate reads about this many of its table's pages. */
const SAMPLED_PAGES = 300

const waiting = (...kinds: string[]) =>
  `state || ' ' || kind in (${kinds.map((kind) => `'waiting ${kind}'`).join()})`

/** Each condition has an index, so counting up to the limit is cheap. */
const COUNTED = {
  deadLetters: { table: 'unapplied_event', where: 'retry_at is null' },
  parked: { table: 'unapplied_event', where: 'retry_at is not null' },
  gaps: { table: 'actor', where: 'gap_seq is not null' },
  records: { table: 'fetch_request', where: waiting('record', 'recheck') },
  repos: { table: 'fetch_request', where: waiting('repo', 'list') },
  labelled: { table: 'fetch_request', where: waiting('capture', 'blob') },
  failed: { table: 'fetch_request', where: "state = 'failed'" },
}

type Name = keyof typeof COUNTED
const NAMES = Object.keys(COUNTED) as Name[]

const firstOf = (name: Name, columns = '') =>
  sql.raw(
    `(select ${columns} from ${COUNTED[name].table} where ${COUNTED[name].where} limit ${EXACT_UP_TO + 1})`,
  )

export function readCounts(db: Database) {
  return keyedTransaction(db, async (tx) => {
    const counted = NAMES.map((name) => sql`(select count(*) from ${firstOf(name)} first) as ${sql.id(name)}`)
    // A gap does not count while an event that may fill it is still in the stream. `repo_gaps` leaves those
    // out.
    const { rows } = await sql<Record<Name | 'realGaps', number>>`
      select ${sql.join(counted)}, (
        select count(*) from ${firstOf('gaps', 'did')} first
        where exists (select from repo_gaps where did = first.did offset 0)
      ) as "realGaps"
    `.execute(tx)
    const counts = rows[0] as (typeof rows)[number]
    const realShare = counts.realGaps / Math.max(counts.gaps, 1)
    const estimated = NAMES.filter((name) => counts[name] > EXACT_UP_TO)
    for (const name of estimated) counts[name] = Math.max(await estimate(tx, name), counts[name])
    const { deadLetters, parked, gaps, records, repos, labelled, failed } = counts
    return {
      deadLetters,
      parked,
      gaps: Math.round(gaps * realShare),
      jobs: { records, repos, labelled, failed },
      ...(estimated.length > 0 && { estimated }),
    }
  })
}

/**
 * Estimates a count from a sample of the table's pages. Postgres's statistics would be cheaper, but may be
 * days old.
 */
async function estimate(db: Database, name: Name): Promise<number> {
  const { table, where } = COUNTED[name]
  const pages = sql`greatest(pg_relation_size(${table}) / current_setting('block_size')::integer, 1)`
  const share = sql`least(${SAMPLED_PAGES}::float8 / ${pages}, 1)`
  const { rows } = await sql<{ count: number }>`
    select (count(*) / ${share})::bigint as count
    from ${sql.id(table)} tablesample system (100 * ${share}) repeatable (0) where ${sql.raw(where)}
  `.execute(db)
  return rows[0]?.count ?? 0
}
