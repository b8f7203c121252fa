import type { Overview } from '@skyweir/monitor'
import { h, render } from 'preact'
import { useEffect, useMemo, useState } from 'preact/hooks'
import { AdminContext, adminWith, request, usePoll } from './api.ts'
import { Chart } from './chart.ts'
import { FilterEditor, LexiconEditor, RepoEditor } from './editors.ts'
import { DeadLetters, FailedJobs, Hosts, Webhooks } from './failures.ts'
import { Collections, consumers, fetching, sources } from './figures.ts'
import { LookUp } from './lookup.ts'
import { pipeline, verdict } from './pipeline.ts'
import { button, card, form, html } from './ui.ts'
import { ViewerEditor, viewerSetUp } from './viewers.ts'

const POLL_MS = 1000
const TOKEN = 'skyweir-token'
const THEME = 'skyweir-theme'

/**
 * Reads a sign-in link's token, and removes it from the address bar. It is in the fragment, which no server
 * sees.
 */
function tokenInLink(): string | null {
  const token = new URLSearchParams(location.hash.slice(1)).get('token')
  if (token) history.replaceState(null, '', location.pathname)
  return token
}

function useSession() {
  const [token, setToken] = useState(() => tokenInLink() ?? sessionStorage.getItem(TOKEN))
  const [refusal, setRefusal] = useState('')
  useEffect(() => (token ? sessionStorage.setItem(TOKEN, token) : sessionStorage.removeItem(TOKEN)), [token])
  useEffect(() => addEventListener('hashchange', () => setToken((before) => tokenInLink() ?? before)), [])
  const refuse = ({ message }: Error) => {
    setToken(null)
    setRefusal(message)
  }
  const signIn = (given: string) =>
    adminWith(given, refuse)('GET', 'filter').then(() => {
      setToken(given)
      setRefusal('')
    }, refuse)
  return {
    admin: useMemo(() => token && adminWith(token, refuse), [token]),
    refusal,
    signIn,
    signOut: () => setToken(null),
  }
}

/** The system's theme, until the user chooses one. */
function useTheme() {
  const system = useMemo(() => matchMedia('(prefers-color-scheme: dark)'), [])
  const current = () => localStorage.getItem(THEME) ?? (system.matches ? 'dark' : 'light')
  const [theme, setTheme] = useState(current)
  useEffect(() => system.addEventListener('change', () => setTheme(current)), [])
  document.documentElement.dataset.theme = theme
  const other = theme === 'dark' ? 'light' : 'dark'
  const toggle = () => {
    localStorage.setItem(THEME, other)
    setTheme(other)
  }
  return { theme, other, toggle }
}

function figures(overview: Overview, theme: string) {
  const { history } = overview
  return html`
    ${pipeline(overview)}
    <div class="grid">
      ${card('Throughput, in events a second', h(Chart, { key: theme, history, series: { read: 'Read', indexed: 'Indexed' } }))}
      ${card('Lag, in seconds', h(Chart, { key: theme, history, series: { lagSeconds: 'Behind', oldestParkedSeconds: 'Oldest parked' } }))}
      ${card('Lag, in entries', h(Chart, { key: theme, history, series: { lag: 'Unread', pending: 'Pending' } }))}
      ${sources(overview)} ${consumers(overview)} ${h(Collections, overview)} ${fetching(overview)} ${viewerSetUp(overview)}
    </div>`
}

function App() {
  const { data, error } = usePoll(
    () => request<Overview>('dashboard/overview', { signal: AbortSignal.timeout(5000) }),
    POLL_MS,
  )
  const { admin, refusal, signIn, signOut } = useSession()
  const { theme, other, toggle } = useTheme()
  document.title = `${error ? 'Unreachable' : (data?.headline ?? 'Loading')} · Skyweir`
  const panels = [
    LookUp,
    FilterEditor,
    DeadLetters,
    FailedJobs,
    Hosts,
    Webhooks,
    RepoEditor,
    ViewerEditor,
    LexiconEditor,
  ]
  const signInForm = form(
    (fields) => signIn(String(fields.get('token')).trim()),
    html`<label>Admin token <input name="token" type="password" autocomplete="off" required /></label><button>Sign in</button>`,
  )
  return html`
    <header>
      <h1><img src="dashboard/icon.svg" alt="" /> Skyweir</h1>
      <nav aria-label="Site">
        <a href="#operate">Operate</a> <a href="graphiql">GraphQL</a>
        ${button(other === 'dark' ? 'Dark' : 'Light', 'theme', toggle)} ${admin && button('Sign out', '', signOut)}
      </nav>
    </header>
    <main>
      ${verdict(data, error)}
      <div class=${error ? 'stale' : undefined}>${data && figures(data, theme)}</div>
      <div id="operate" tabindex="-1">
        ${
          admin
            ? html`<${AdminContext.Provider} value=${admin}><div class="grid">${panels.map((panel) => h(panel, null))}</div><//>`
            : card(
                'Operate',
                html`<p class="quiet">Look-ups, dead letters, rate budgets, webhooks and editing need the admin token: <code>ADMIN_TOKEN</code>, or else the one in <code>data/admin-token</code>.</p>`,
                signInForm,
                html`<p role="alert" class="note critical">${refusal}</p>`,
              )
        }
      </div>
    </main>`
}

render(h(App, null), document.body)
