import { type Database, hostOf, PRIORITY, REOPEN } from '@skyweir/store'
import { sql } from 'kysely'

/** Wants the repos whose chains have a real gap. One that keeps breaking waits longer after each repair. */
export async function wantRepairs(db: Database): Promise<number> {
  const { numAffectedRows } = await sql`
    insert into want (actor, kind, priority, host)
    select a.id, 'repo', ${PRIORITY.live}, ${hostOf('a.id')}
    from repo_gaps join actor a using (did)
    where a.active and not a.excluded and ((select mode from filter) = 'full' or exists (select from tracked where actor = a.id))
      and not exists (
        select from want w where (w.actor, w.kind, w.path) = (a.id, 'repo', '') and (state = 'waiting' or due_at > now())
      )
    order by a.id limit 1000
    on conflict (actor, kind, path) do update set ${REOPEN}, attempts = 0,
      streak = case when want.due_at < now() - interval '1 hour' then 1 else want.streak + 1 end
  `.execute(db)
  return Number(numAffectedRows)
}

/** Forgets what has been remembered long enough, and sheds the records that have waited a day. Counts those. */
export async function pruneWants(db: Database): Promise<number> {
  await sql`delete from want where state <> 'waiting' and kind <> 'repo' and due_at < now()`.execute(db)
  const { numAffectedRows } = await sql`
    delete from want where state = 'waiting' and kind = 'record' and wanted_at < now() - interval '1 day'
  `.execute(db)
  return Number(numAffectedRows)
}
