// A worker's lease on one webhook, and what it saves in Postgres meanwhile. Once another worker has the lease, or
// the webhook has been changed, this worker's saves match no row.
import type { Database } from '@skyweir/db'
import { sql } from 'kysely'
import type { Message } from './endpoint.ts'
import type { Spec } from './spec.ts'

export const LEASE_MS = 5000

export interface Leased {
  id: string
  version: number
  hasDueLetters: boolean
}

export interface Progress {
  cursor: number
  failures: number
  error: string | null
}

/** Renews an owner's leases, and takes those that have lapsed. */
export async function lease(db: Database, owner: string): Promise<Leased[]> {
  const { rows } = await sql<Leased>`
    update webhook w set owner = ${owner}, leased_until = now() + ${LEASE_MS} * interval '1 millisecond'
    where id in (select id from webhook where not paused and (owner = ${owner} or leased_until < now()) order by id for no key update)
    returning id, version, exists (select from webhook_dead_letter where webhook = w.id and is_due) as "hasDueLetters"
  `.execute(db)
  return rows
}

export async function release(db: Database, owner: string): Promise<void> {
  await sql`update webhook set owner = null, leased_until = '-infinity' where owner = ${owner}`.execute(db)
}

export class Turn {
  readonly id: string
  private readonly db: Database
  private readonly isOurs

  constructor(db: Database, owner: string, { id, version }: Leased) {
    this.db = db
    this.id = id
    this.isOurs = sql`id = ${id} and owner = ${owner} and version = ${version}`
  }

  async read() {
    const { rows } = await sql<Progress & { spec: Spec; createdAt: Date }>`
      select spec, cursor, failures, error, created_at as "createdAt" from webhook where ${this.isOurs}
    `.execute(this.db)
    return rows[0]
  }

  async save({ cursor, failures, error }: Progress): Promise<void> {
    await sql`update webhook set cursor = ${cursor}, failures = ${failures}, error = ${error} where ${this.isOurs}`.execute(
      this.db,
    )
  }

  async noteMissed(after: number): Promise<void> {
    await sql`update webhook set missed = ${JSON.stringify({ after, at: new Date() })} where ${this.isOurs}`.execute(
      this.db,
    )
  }

  async deadLetter({ timeUs, json, target }: Message, error: string): Promise<void> {
    await sql`
      insert into webhook_dead_letter (webhook, time_us, event, target, error)
      select id, ${timeUs}, ${json.toString()}, ${target ? JSON.stringify(target) : null}, ${error} from webhook where id = ${this.id}
      on conflict (webhook, time_us) do update set error = excluded.error, is_due = false
    `.execute(this.db)
  }

  async nextDueLetter(): Promise<Message | undefined> {
    const { rows } = await sql<Message>`
      select time_us as "timeUs", convert_to(event::text, 'UTF8') as json, target from webhook_dead_letter
      where webhook = ${this.id} and is_due order by time_us limit 1
    `.execute(this.db)
    return rows[0]
  }

  async removeLetter({ timeUs }: Message): Promise<void> {
    await sql`delete from webhook_dead_letter where webhook = ${this.id} and time_us = ${timeUs}`.execute(
      this.db,
    )
  }
}
