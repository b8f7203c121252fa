import { createContext } from 'preact'
import { useContext, useEffect, useState } from 'preact/hooks'
import { html } from './ui.ts'

const ADMIN_POLL_MS = 3000
const TIMEOUT_MS = 30_000

class Unauthorized extends Error {}

export async function request<T>(path: string, options: RequestInit = {}): Promise<T> {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS), ...options })
  const text = await response.text()
  if (response.status === 401) throw new Unauthorized('That token is wrong, or has expired.')
  if (response.headers.get('content-type')?.includes('ndjson'))
    return JSON.parse(`[${text.trim().replaceAll('\n', ',')}]`)
  const body = text ? JSON.parse(text) : undefined
  if (!response.ok) throw new Error(body?.message ?? `The API answered ${response.status}.`)
  return body
}

export type Admin = <T>(method: string, path: string, body?: unknown) => Promise<T>

export function adminWith(token: string, onRefused: (error: Error) => void): Admin {
  return <T>(method: string, path: string, body?: unknown) =>
    request<T>(`admin/${path}`, {
      method,
      headers: { authorization: `Bearer ${token}` },
      body: body instanceof Blob ? body : JSON.stringify(body),
    }).catch((error) => {
      if (error instanceof Unauthorized) onRefused(error)
      throw error
    })
}

export const AdminContext = createContext<Admin>(() => Promise.reject(new Unauthorized()))

/** Polls `load` while the page is visible. After a failure, `data` keeps the last good result. */
export function usePoll<T>(load: () => Promise<T>, everyMs: number) {
  const [state, setState] = useState<{ data?: T; error?: string }>({})
  const [round, setRound] = useState(0)
  useEffect(() => {
    let isCurrent = true
    let timer: ReturnType<typeof setTimeout>
    const poll = async () => {
      const next = document.hidden
        ? {}
        : await load().then(
            (data) => ({ data, error: undefined }),
            (error) => ({ error: error.message }),
          )
      if (!isCurrent) return
      setState((before) => ({ ...before, ...next }))
      timer = setTimeout(poll, everyMs)
    }
    void poll()
    return () => {
      isCurrent = false
      clearTimeout(timer)
    }
  }, [round])
  return { ...state, refresh: () => setRound((before) => before + 1) }
}

/** Polls an admin route into `data`. `act` makes a change, and `note` shows how the last change went. */
export function useAdmin<T>(path: string) {
  const admin = useContext(AdminContext)
  const { data, error, refresh } = usePoll(() => admin<T>('GET', path), ADMIN_POLL_MS)
  const [outcome, setOutcome] = useState({ text: '', isError: false })
  /** Returns whether `change` worked. `done` is the success message, or builds it from the response. */
  const act = async <Answer>(
    done: string | ((answer: Answer) => string),
    change: (admin: Admin) => Promise<Answer>,
  ) => {
    setOutcome({ text: 'Working…', isError: false })
    const result = await change(admin).then(
      (answer) => ({ text: typeof done === 'string' ? done : done(answer), isError: false }),
      (error) => ({ text: error.message, isError: true }),
    )
    setOutcome(result)
    refresh()
    return !result.isError
  }
  const note = html`<p role="status" class=${error || outcome.isError ? 'note critical' : 'note'}>${error ?? outcome.text}</p>`
  return { data, act, note }
}
