// The admin panels for what has failed or is stuck: dead letters, fetches, rate budgets and webhooks.

import type { listFailedJobs } from '@skyweir/fetch/jobs'
import type { listDeadLetters } from '@skyweir/indexer/unapplied'
import type { Budget } from '@skyweir/network'
import type { listWebhooks } from '@skyweir/webhooks'
import { useAdmin } from './api.ts'
import { badge, button, card, duration, html, meter, number, table, time } from './ui.ts'

type Listed<List extends (...args: never[]) => unknown> = Awaited<ReturnType<List>>

export function DeadLetters() {
  const {
    data: { deadLetters = [] } = {},
    act,
    note,
  } = useAdmin<{ deadLetters?: Listed<typeof listDeadLetters> }>('dead-letters')
  const retry = (which: object) =>
    act('Handed to the workers. Any that fails again comes back here.', (admin) =>
      admin('POST', 'dead-letters/retry', which),
    )
  const discard = (id: number) =>
    confirm(`Discard dead letter ${id} for good?`) &&
    act('Discarded.', (admin) => admin('DELETE', 'dead-letters', { ids: [id] }))
  return card(
    'Dead letters',
    table(
      'Dead letters',
      ['#ID', 'Reason', 'Actions'],
      deadLetters.map(({ id, reason, detail, createdAt }) => [
        id,
        html`${badge('warning', reason)} <span class="quiet">${time(createdAt)}</span><p class="detail">${detail}</p>`,
        [
          button('Retry', `dead letter ${id}`, () => retry({ ids: [id] })),
          button('Discard', `dead letter ${id}`, () => discard(id)),
        ],
      ]),
      'None.',
    ),
    deadLetters.length > 1 && button('Retry all', 'dead letters', () => retry({})),
    note,
  )
}

export function FailedJobs() {
  const {
    data: { failed = [] } = {},
    act,
    note,
  } = useAdmin<{ failed?: Listed<typeof listFailedJobs> }>('jobs')
  const retry = (which: object) =>
    act('Handed to the hydrators.', (admin) => admin('POST', 'jobs/retry', which))
  return card(
    'Failed fetches',
    table(
      'Failed fetches',
      ['#ID', 'Subject', 'Actions'],
      failed.map(({ id, subject, error }) => [
        id,
        html`<span class="long">${subject}</span><p class="detail">${error}</p>`,
        button('Retry', `fetch ${id}`, () => retry({ ids: [id] })),
      ]),
      'None.',
    ),
    failed.length > 1 && button('Retry all', 'failed fetches', () => retry({})),
    note,
  )
}

export function Hosts() {
  const { data: { hosts = [] } = {}, note } = useAdmin<{ hosts?: Budget[] }>('hosts')
  return card(
    'Rate budgets',
    table(
      'Rate budgets',
      ['Host', 'Budget', '#Left', '#Until'],
      hosts.map(({ host, bucket, limit, remaining, resetsInSeconds, pause }) => [
        bucket === 'main' ? host : `${host} (${bucket})`,
        pause ? badge('warning', pause.cause) : meter(`Budget at ${host}`, remaining ?? 0, limit ?? 0),
        limit === null ? '–' : `${number(remaining ?? 0)} of ${number(limit)}`,
        duration(pause?.seconds ?? resetsInSeconds),
      ]),
      'No host has stated a limit lately.',
    ),
    note,
  )
}

export function Webhooks() {
  const {
    data: { webhooks = [] } = {},
    act,
    note,
  } = useAdmin<{ webhooks?: Listed<typeof listWebhooks> }>('webhooks')
  const post = (id: string, path: string, done: string) =>
    act(done, (admin) => admin('POST', `webhooks/${id}/${path}`))
  return card(
    'Webhooks',
    table(
      'Webhooks',
      ['ID', 'Delivery', '#Dead letters', 'Actions'],
      webhooks.map(({ id, url, paused, failures, error, missed, deadLetters }) => [
        id,
        html`${paused ? badge('warning', 'paused') : failures > 0 ? badge('critical', `${failures} failures`) : badge('ok', 'delivering')}
          ${missed && badge('warning', 'missed events')}<p class="detail">${url}${error && `\n${error}`}</p>`,
        number(deadLetters),
        [
          button(paused ? 'Resume' : 'Pause', `webhook ${id}`, () =>
            post(id, paused ? 'resume' : 'pause', paused ? 'Resumed.' : 'Paused.'),
          ),
          deadLetters > 0 &&
            button('Resend', `the dead letters of webhook ${id}`, () =>
              post(id, 'dead-letters/replay', 'They will be sent again.'),
            ),
        ],
      ]),
      'None. Add one with `POST /admin/webhooks`, or `WEBHOOK_URL`.',
    ),
    note,
  )
}
