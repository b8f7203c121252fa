// The panels for a personal AppView's viewers: public totals, and the operator's list by name.
import type { Overview } from '@skyweir/monitor'
import type { FetchCount, Viewer, ViewerListing } from '@skyweir/scope'
import { useAdmin } from './api.ts'
import { badge, button, card, form, html, meter, number, type Tone, table } from './ui.ts'

const TONES: Record<Viewer['state'], Tone> = { ready: 'ok', fetching: 'notice', failed: 'critical' }

function fraction({ total, done, failed }: FetchCount): string {
  return `${number(done)} of ${number(total)}${failed > 0 ? `, ${number(failed)} failed` : ''}`
}

const detail = (text: string) => html`<p class="detail">${text}</p>`

export function viewerSetUp({ viewers }: Overview) {
  if (!viewers) return undefined
  const row = (name: string, count: FetchCount): [string, ...unknown[]] => [
    name,
    count.total > 0 && meter(`Progress of ${name}`, count.done + count.failed, count.total),
    fraction(count),
  ]
  const rows = [
    row('Viewers', { total: viewers.total, done: viewers.ready, failed: viewers.failed }),
    row('Followed repos', viewers.follows),
    row('Subscribed lists', viewers.lists),
  ]
  return card(
    'Set-up of viewers',
    table('Set-up of viewers', ['Fetching', 'Progress', '#Done'], rows as Parameters<typeof table>[2], ''),
  )
}

export function ViewerEditor() {
  const {
    data: { viewers = [], unresolved = [] } = {},
    act,
    note,
  } = useAdmin<Partial<ViewerListing>>('viewers')
  const add = (viewer: string) =>
    act('Added. A hydrator will set it up.', (admin) => admin('PUT', 'viewers', { viewer }))
  const remove = (viewer: string) =>
    button('Remove', viewer, () =>
      act('Removed. The records stay.', (admin) => admin('DELETE', 'viewers', { viewer })),
    )
  const rows: Parameters<typeof table>[2] = []
  for (const { did, handle, state, repo, follows, lists, followers, failures } of viewers) {
    const progress = [
      badge(TONES[state], state),
      detail(`Own repo: ${repo}. Followed repos: ${fraction(follows)}. Lists: ${fraction(lists)}.`),
      followers !== 'off' && detail(`Earlier followers: ${followers}.`),
      failures.map(({ subject, error }) => detail(`${subject}: ${error}`)),
    ]
    rows.push([handle ?? did, progress, remove(did)])
  }
  for (const { name, error } of unresolved)
    rows.push([name, [badge('warning', 'unresolved'), error && detail(error)], remove(name)])
  return card(
    'Viewers',
    form(
      async (fields, element) => (await add(String(fields.get('viewer')).trim())) && element.reset(),
      html`<label>A viewer's handle or DID <input name="viewer" required autocapitalize="off" /></label><button>Add viewer</button>`,
    ),
    table('Viewers', ['Viewer', 'Set-up', 'Actions'], rows, 'None. A personal AppView is for its viewers.'),
    note,
  )
}
