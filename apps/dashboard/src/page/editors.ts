// The admin panels that choose what is indexed: the filter, the tracked repos and the lexicons.
import type { Tracked } from '@skyweir/api'
import type { ListedLexicon } from '@skyweir/registry'
import type { FilterRules, RepoStatus } from '@skyweir/scope'
import { useAdmin } from './api.ts'
import { badge, button, card, form, html, number, type Tone, table } from './ui.ts'

const REPOS_SHOWN = 200
const NOTES_SHOWN = 5
const PATTERNS = {
  signals: 'Signals',
  collections: 'Collections (empty means all)',
  excludes: 'Excludes (collections and DIDs)',
}
const REPO_TONES: Partial<Record<RepoStatus['status'], Tone>> = {
  synced: 'ok',
  failed: 'critical',
  retrying: 'warning',
  desynchronized: 'warning',
  unchecked: 'warning',
}

const wordsOf = (fields: FormData, name: string) =>
  String(fields.get(name))
    .split(/[\s,]+/)
    .filter(Boolean)

export function FilterEditor() {
  const { data, act, note } = useAdmin<FilterRules>('filter')
  const names = Object.keys(PATTERNS) as (keyof typeof PATTERNS)[]
  const save = (fields: FormData) =>
    act('Saved. It applies from the next batch.', (admin) =>
      admin('PATCH', 'filter', {
        mode: fields.get('mode'),
        ...Object.fromEntries(names.map((name) => [name, wordsOf(fields, name)])),
      }),
    )
  const mode = (value: FilterRules['mode'], text: string) =>
    html`<label class="choice"><input type="radio" name="mode" value=${value} defaultChecked=${data?.mode === value} /> ${text}</label>`
  return card(
    'Filter',
    data &&
      form(
        save,
        html`<fieldset><legend>Accounts</legend>${mode('full', 'Everyone')} ${mode('filter', 'Tracked only')}</fieldset>`,
        names.map(
          (name) =>
            html`<label class="whole">${PATTERNS[name]} <input name=${name} defaultValue=${data[name].join(', ')} placeholder="com.example.*" /></label>`,
        ),
        html`<button>Save filter</button>`,
      ),
    note,
  )
}

function describeTracked({ accounts, lists, notes }: Tracked): string {
  const more = notes.length > NOTES_SHOWN ? [`And ${notes.length - NOTES_SHOWN} more notes`] : []
  const counts = `Tracking ${accounts} accounts and ${lists} lists. A hydrator will backfill`
  return `${[counts, ...notes.slice(0, NOTES_SHOWN), ...more].join('. ')}.`
}

/** Makes Enter submit a textarea's form. Shift+Enter still starts a new line. */
function submitOnEnter(event: KeyboardEvent) {
  if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return
  event.preventDefault()
  const field = event.currentTarget as HTMLTextAreaElement
  field.form?.requestSubmit()
}

export function RepoEditor() {
  const { data: repos = [], act, note } = useAdmin<RepoStatus[]>(`repos?limit=${REPOS_SHOWN}`)
  const track = (list: Blob) => act(describeTracked, (admin) => admin<Tracked>('POST', 'track', list))
  const submit = async (fields: FormData, element: HTMLFormElement) => {
    const [typed, file] = [new Blob([String(fields.get('accounts'))]), fields.get('file') as File]
    const hasFile = file.size > 0
    if (hasFile && typed.size > 0 && !(await track(typed))) return
    if (await track(hasFile ? file : typed)) element.reset()
  }
  const untrack = (did: string) =>
    act('No longer tracked. Its records stay.', (admin) => admin('DELETE', 'repos', { did }))
  return card(
    'Tracked repos',
    form(
      submit,
      html`<label class="whole">Handles or DIDs, links, lists, or cells from a spreadsheet
          <textarea name="accounts" rows="2" autocapitalize="off" spellcheck=${false} onKeyDown=${submitOnEnter}></textarea></label>
        <label>Or a text or CSV file <input name="file" type="file" /></label><button>Track</button>`,
    ),
    table(
      'Tracked repos',
      ['Repo', 'Status', 'Actions'],
      repos.map(({ did, status, error }) => [
        did,
        html`${badge(REPO_TONES[status] ?? 'notice', status)}${error && html`<p class="detail">${error}</p>`}`,
        [button('Backfill', did, () => track(new Blob([did]))), button('Untrack', did, () => untrack(did))],
      ]),
      'None.',
    ),
    repos.length === REPOS_SHOWN &&
      html`<p class="quiet">These are the first ${REPOS_SHOWN}. A look-up shows any other.</p>`,
    note,
  )
}

export function LexiconEditor() {
  const { data: { lexicons = [] } = {}, act, note } = useAdmin<{ lexicons?: ListedLexicon[] }>('lexicons')
  const register = async (fields: FormData, element: HTMLFormElement) => {
    const [text, file] = [String(fields.get('lexicon')).trim(), fields.get('file') as File]
    const isNsid = /^[\w.-]+$/.test(text)
    const body = file.size > 0 ? file : isNsid ? undefined : new Blob([text])
    if (
      await act('Registered.', (admin) => admin('POST', isNsid ? `lexicons?nsid=${text}` : 'lexicons', body))
    )
      element.reset()
  }
  const remove = (nsid: string) =>
    confirm(`Remove the lexicon ${nsid}? Its records stay.`) &&
    act('Removed.', (admin) => admin('DELETE', `lexicons/${nsid}`))
  return card(
    'Lexicons',
    form(
      register,
      html`<label class="whole">An NSID to fetch, or a lexicon's JSON <textarea name="lexicon" rows="2" spellcheck=${false}></textarea></label>
        <label>Or a JSON or ZIP file <input name="file" type="file" /></label><button>Register</button>`,
    ),
    table(
      'Lexicons',
      ['Lexicon', 'State', 'Actions'],
      lexicons.map(({ nsid, source, indexing, indexes }) => [
        nsid,
        [
          indexing
            ? badge(
                'notice',
                `indexing ${number(indexing.done)} of ${indexing.total === null ? '?' : number(indexing.total)}`,
              )
            : badge('ok', 'ready'),
          indexes.map(({ fields, state }) => badge('notice', `${fields.join(', ')}: ${state}`)),
        ],
        source !== 'built in' && button('Remove', nsid, () => remove(nsid)),
      ]),
      "None is registered. Bluesky's are built in.",
    ),
    note,
  )
}
