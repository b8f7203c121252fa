// What the change log holds of accounts that are no longer active. It goes out live, but is not replayed.
import type { Database } from '@skyweir/db'
import type { Target } from '@skyweir/labels'
import { sql } from 'kysely'

/** A reader is live for this long after it last found the end of the log. */
const LIVE_MS = 5000

/**
 * Whether one reader is getting events as they happen. If so it gets them all, in order with the `account` events,
 * so that a post made just before a short deactivation does not leave a hole in its copy.
 */
export class Liveness {
  private caughtUpAt = Number.NEGATIVE_INFINITY

  get isLive(): boolean {
    return performance.now() - this.caughtUpAt < LIVE_MS
  }

  noteCaughtUp(): void {
    this.caughtUpAt = performance.now()
  }

  noteHeldUp(): void {
    this.caughtUpAt = Number.NEGATIVE_INFINITY
  }
}

/** Leaves out the events that would give away a record or the handle of an account that is not active. */
export async function withoutInactive<Event extends { target?: Target | null | undefined }>(
  db: Database,
  events: Event[],
): Promise<Event[]> {
  const dids = [...new Set(events.flatMap(({ target }) => target?.did ?? []))]
  const inactive = await whichAreInactive(db, dids)
  return inactive.size === 0 ? events : events.filter(({ target }) => !inactive.has(target?.did ?? ''))
}

/** The accounts that are deleted, deactivated or otherwise hidden by an account event. */
async function whichAreInactive(db: Database, dids: string[]): Promise<Set<string>> {
  if (dids.length === 0) return new Set()
  const { rows } = await sql<{ did: string }>`
    select did from actor where did = any(${dids}) and not active
  `.execute(db)
  return new Set(rows.map(({ did }) => did))
}
