// Dead letters, of ingest and of webhooks, hold people's records. So they go with their account, and with age.

import { type Database, keyedTransaction } from '@skyweir/db'
import { sql } from 'kysely'

const PAGE = 1000

/** The SQL that reads each table of dead letters. migrations/0017_answers.sql has an index for `did` and for age. */
const TABLES = [
  { name: 'unapplied_event', did: 'did', isDead: 'retry_at is null' },
  // A delete or a change of status has no target. It gives nothing away, and its receiver still needs it.
  { name: 'webhook_dead_letter', did: `(target ->> 'did') collate "C"`, isDead: 'true' },
]

type Table = (typeof TABLES)[number]

/** Cycles through the accounts that have dead letters, so it also finds those filed after their account was deleted. */
export class DeadLetterPruning {
  private readonly db: Database
  private readonly keepDays: number
  /** For each table, the DID after which the next step looks. */
  private readonly cursors = new Map<Table, string>()

  constructor(db: Database, keepDays: number) {
    this.db = db
    this.keepDays = keepDays
  }

  /** Removes a page from each table. `hasMore` is set if one of the pages was full. */
  async step(): Promise<{ removed: number; hasMore: boolean }> {
    const counts: number[] = []
    for (const table of TABLES) {
      const { removed, last } = await keyedTransaction(this.db, (tx) => this.prune(tx, table))
      if (removed < PAGE) this.cursors.set(table, last ?? '')
      counts.push(removed)
    }
    return { removed: counts.reduce((sum, count) => sum + count), hasMore: Math.max(...counts) >= PAGE }
  }

  /** `last` is the last DID that was looked at, or null if no more follow. */
  private async prune(tx: Database, table: Table) {
    const [name, did, isDead] = [table.name, table.did, table.isDead].map((text) => sql.raw(text))
    const nextDid = (after: unknown) =>
      sql`(select min(${did}) from ${name} where ${isDead} and ${did} > ${after})`
    const pageOf = (condition: unknown) =>
      sql`array(select ctid from ${name} where ${isDead} and ${condition} limit ${PAGE} for update skip locked)`
    const { rows } = await sql<{ removed: number; last: string | null }>`
      with recursive owner (did, place) as (
        select ${nextDid(this.cursors.get(table) ?? '')}, 1
        union all select ${nextDid(sql`owner.did`)}, place + 1 from owner where owner.did is not null and place < ${PAGE}
      ), removed as (
        delete from ${name} where ctid = any(
          ${pageOf(sql`${did} = any(array(select did from owner where (select status from actor a where a.did = owner.did) = 'deleted'))`)}
          || ${pageOf(sql`created_at < now() - make_interval(days => ${this.keepDays})`)}
        ) returning 1
      )
      select (select count(*) from removed) as removed, (select did from owner where place = ${PAGE}) as last
    `.execute(tx)
    return rows[0] ?? { removed: 0, last: null }
  }
}
