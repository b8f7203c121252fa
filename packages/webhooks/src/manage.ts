// What an operator does to webhooks. Workers notice within a second.
import { randomBytes } from 'node:crypto'
import { authorOf } from '@skyweir/bsky'
import { ChangeFeed, FellBehind } from '@skyweir/changefeed'
import type { Database } from '@skyweir/db'
import { OperatorError, type Settings } from '@skyweir/runtime'
import { addGroup, readFilter, syncGroup, track } from '@skyweir/scope'
import { readLogEnd } from '@skyweir/store'
import { sql } from 'kysely'
import { type Spec, webhookSpec, withoutSecrets } from './spec.ts'

const FROM_SETTINGS = 'settings'
const MAX_WEBHOOKS = 1000
const SETTING_OF: Record<string, string> = {
  url: 'WEBHOOK_URL',
  bearerToken: 'WEBHOOK_BEARER_TOKEN',
  secret: 'WEBHOOK_SECRET',
}

interface Listed {
  id: string
  spec: Spec
  paused: boolean
  cursor: number
  failures: number
  error: string | null
  missed: { after: number; at: string } | null
  deadLetters: number
  createdAt: Date
}

/** Returns the new webhook's id. It is sent what is logged from now on. */
export async function addWebhook(db: Database, spec: Spec): Promise<string> {
  if ((await listWebhooks(db)).length >= MAX_WEBHOOKS)
    throw new OperatorError(`The limit is ${MAX_WEBHOOKS} webhooks.`)
  const id = randomBytes(8).toString('hex')
  await put(db, id, spec)
  // A list's members are read from the index, so its owner is tracked. In filter mode the members are too.
  if ((await readFilter(db)).mode === 'full')
    await track(db, [...new Set(spec.lists.map(authorOf))], 'webhook')
  else {
    for (const uri of spec.lists) await addGroup(db, uri).then(() => syncGroup(db, uri))
    await track(db, [...new Set(spec.dids)], 'webhook')
  }
  return id
}

/** Creates or updates the webhook that `WEBHOOK_URL` defines. It keeps its cursor when the settings change. */
export async function seedWebhook(db: Database, settings: Settings): Promise<void> {
  const given = {
    url: settings.WEBHOOK_URL,
    bearerToken: settings.WEBHOOK_BEARER_TOKEN,
    secret: settings.WEBHOOK_SECRET,
  }
  const { data, error } = webhookSpec(settings.ALLOW_PRIVATE_HOSTS).safeParse(given)
  if (!data)
    throw new OperatorError(
      error.issues.map(({ path, message }) => `${SETTING_OF[String(path[0])]}: ${message}`).join('\n'),
      2,
    )
  await put(db, FROM_SETTINGS, data)
}

async function put(db: Database, id: string, spec: Spec): Promise<void> {
  // Never 0, even on an empty log: that means "from the oldest row", and would hide it if rows were pruned unsent.
  const cursor = Math.max(await readLogEnd(db), 1)
  await sql`
    insert into webhook (id, spec, cursor) values (${id}, ${JSON.stringify(spec)}, ${cursor})
    on conflict (id) do update set spec = excluded.spec, version = webhook.version + 1 where webhook.spec::text <> excluded.spec::text
  `.execute(db)
}

export async function listWebhooks(db: Database, id?: string) {
  const { rows } = await sql<Listed>`
    select id, spec, paused, cursor, failures, error, missed, created_at as "createdAt",
      (select count(*) from webhook_dead_letter where webhook = w.id) as "deadLetters"
    from webhook w where ${id === undefined ? sql`true` : sql`id = ${id}`} order by created_at
  `.execute(db)
  return rows.map(({ id, spec, ...state }) => ({ id, ...withoutSecrets(spec), ...state }))
}

export async function pauseWebhook(db: Database, id: string, paused: boolean): Promise<void> {
  await sql`update webhook set paused = ${paused} where id = ${id}`.execute(db)
}

export async function deleteWebhook(db: Database, id: string): Promise<void> {
  await sql`delete from webhook where id = ${id}`.execute(db)
}

/** Moves a webhook's cursor, so that it is sent everything from a `time_us` on. 0 means the oldest that the log has. */
export async function replayWebhook(db: Database, id: string, from: number): Promise<void> {
  const cursor = Math.min(Math.max(from - 1, 0), await readLogEnd(db))
  await new ChangeFeed(db).seek(cursor).catch((error) => {
    throw error instanceof FellBehind
      ? new OperatorError(`The cursor is too old: ${error.message}. Use 0 for the oldest that it has.`)
      : error
  })
  await sql`update webhook set cursor = ${cursor}, version = version + 1, missed = null where id = ${id}`.execute(
    db,
  )
}

/** A webhook's oldest 100 dead letters after a `time_us`. */
export async function listDeadLetters(db: Database, id: string, after: number): Promise<unknown[]> {
  const { rows } = await sql`
    select event, error, created_at as "createdAt" from webhook_dead_letter where webhook = ${id} and time_us > ${after} order by time_us limit 100
  `.execute(db)
  return rows
}

export async function replayDeadLetters(db: Database, id: string): Promise<void> {
  await sql`update webhook_dead_letter set is_due = true where webhook = ${id}`.execute(db)
}

export async function deleteDeadLetters(db: Database, id: string): Promise<void> {
  await sql`delete from webhook_dead_letter where webhook = ${id}`.execute(db)
}
