import type { Lookup } from '@skyweir/api'
import { useContext, useState } from 'preact/hooks'
import { AdminContext } from './api.ts'
import { badge, card, form, html, number, time } from './ui.ts'

export function LookUp() {
  const admin = useContext(AdminContext)
  const [{ found, error }, setResult] = useState<{ found?: Lookup; error?: string }>({})
  const look = (fields: FormData) =>
    admin<Lookup>('GET', `lookup?${new URLSearchParams({ q: String(fields.get('q')) })}`).then(
      (found) => setResult({ found }),
      ({ message }) => setResult({ error: message }),
    )
  return card(
    'Look up',
    form(
      look,
      html`<label>A handle, DID, AT URI or link <input name="q" type="search" required autocapitalize="off" /></label><button>Look up</button>`,
    ),
    html`<div role="status">${error && html`<p class="note critical">${error}</p>`}${found && describe(found)}</div>`,
  )
}

function describe({ account, subject, counts, labels, isTakenDown, record }: Lookup) {
  const { did, handle, active, status, pds, repo, collections } = account
  const fact = (name: string, value: unknown) => value && html`<dt>${name}</dt><dd>${value}</dd>`
  const prose = record?.value.text ?? record?.value.description
  return html`
    <dl class="found">
      ${fact('Account', html`${handle ?? 'no verified handle'} ${active ? badge('ok', 'active') : badge('warning', status ?? 'inactive')}`)}
      ${fact('DID', did)} ${fact('PDS', pds)}
      ${fact('Repo', repo && `${repo.status}${repo.tracked ? ', tracked' : ''}${repo.rev ? `, at rev ${repo.rev}` : ''}`)}
      ${subject === did ? fact('Collections', collections.join(', ')) : fact('Record', subject)}
      ${fact(
        'Counts',
        Object.entries(counts)
          .map(([name, count]) => `${number(count)} ${name}`)
          .join(', '),
      )}
      ${fact('Labels', (isTakenDown || labels.length > 0) && [isTakenDown && badge('critical', 'taken down'), labels.map(({ val }) => badge('notice', val))])}
      ${fact('Indexed', record && time(record.indexedAt))} ${fact('Invalid', record?.invalid)}
      ${fact('Text', typeof prose === 'string' && html`<bdi>${prose}</bdi>`)}
    </dl>
    ${record && html`<pre tabindex="0">${JSON.stringify(record.value, null, 2)}</pre>`}`
}
