import type { AppBskyActorDefs, AppBskyNotificationDefs } from '@atproto/api'
import type { Database } from '@skyweir/db'
import { sql } from 'kysely'
import type { Viewer } from '../reading.ts'

type Channels = AppBskyNotificationDefs.Preferences

const FILTERABLE = [
  'follow',
  'like',
  'likeViaRepost',
  'mention',
  'quote',
  'reply',
  'repost',
  'repostViaRepost',
] as const
const PLAIN = ['starterpackJoined', 'subscribedPost', 'unverified', 'verified'] as const

const DEFAULT_CHANNELS = Object.fromEntries([
  // The lexicon has deprecated `chat`, and asks that its default be returned.
  ['chat', { include: 'all', push: true }],
  ...FILTERABLE.map((name) => [name, { include: 'all', list: true, push: true }]),
  ...PLAIN.map((name) => [name, { list: true, push: true }]),
]) as Channels

export async function readNotificationState(db: Database, viewer: Viewer) {
  const { rows } = await sql<{ seenAt: number | null; priority: boolean; channels: Partial<Channels> }>`
    select seen_at as "seenAt", priority, notifications as channels from preference where actor = ${viewer.id}
  `.execute(db)
  const { seenAt = null, priority = false, channels } = rows[0] ?? {}
  return { seenAt, priority, channels: { ...DEFAULT_CHANNELS, ...channels } }
}

/** `seen_at` never moves back, since two devices may report in either order. */
export async function markSeen(db: Database, viewer: Viewer, at: number): Promise<void> {
  await sql`
    insert into preference (actor, seen_at) values (${viewer.id}, ${at})
    on conflict (actor) do update set seen_at = greatest(preference.seen_at, excluded.seen_at)
  `.execute(db)
}

/** As at Bluesky, this also marks earlier notifications as seen if the viewer has no `seen_at` yet. */
export async function setPriority(db: Database, viewer: Viewer, priority: boolean): Promise<void> {
  await sql`
    insert into preference (actor, priority, seen_at) values (${viewer.id}, ${priority}, ${Date.now()})
    on conflict (actor) do update set priority = excluded.priority, seen_at = coalesce(preference.seen_at, excluded.seen_at)
  `.execute(db)
}

/** Updates the notification preferences that are given, and returns all of them. */
export async function changeChannels(
  db: Database,
  viewer: Viewer,
  given: Partial<Channels>,
): Promise<Channels> {
  const changes: Record<string, unknown> = {}
  for (const name of FILTERABLE) {
    const value = given[name]
    if (value)
      changes[name] = {
        include: value.include === 'follows' ? 'follows' : 'all',
        list: value.list,
        push: value.push,
      }
  }
  for (const name of PLAIN) {
    const value = given[name]
    if (value) changes[name] = { list: value.list, push: value.push }
  }
  const { rows } = await sql<{ channels: Partial<Channels> }>`
    insert into preference (actor, notifications) values (${viewer.id}, ${JSON.stringify(changes)})
    on conflict (actor) do update set notifications = preference.notifications || excluded.notifications
    returning notifications as channels
  `.execute(db)
  return { ...DEFAULT_CHANNELS, ...rows[0]?.channels }
}

export async function readAppPreferences(
  db: Database,
  viewer: Viewer,
): Promise<AppBskyActorDefs.Preferences> {
  const { rows } = await sql<{
    app: AppBskyActorDefs.Preferences
  }>`select app from preference where actor = ${viewer.id}`.execute(db)
  return rows[0]?.app ?? []
}

export async function saveAppPreferences(
  db: Database,
  viewer: Viewer,
  preferences: AppBskyActorDefs.Preferences,
) {
  await sql`
    insert into preference (actor, app) values (${viewer.id}, ${JSON.stringify(preferences)})
    on conflict (actor) do update set app = excluded.app
  `.execute(db)
}
