import { isDid } from '@skyweir/protocol'
import { certificateRemedy, describeError, type Settings } from '@skyweir/runtime'
import { hasSource, sourcesOf } from '@skyweir/source'
import { type Check, check } from './check.ts'

const TIMEOUT_MS = 5000

/** One plain request to each service that the settings name. With no source set, none is needed. */
export function checkHosts(settings: Settings): Promise<Check[]> {
  const hosts: [string, string | undefined][] = [
    ...sourcesOf(settings).map(({ kind, url }): [string, string] => [`Source (${kind})`, url]),
    ...(settings.LABELERS ?? [])
      .filter((address) => !isDid(address))
      .map((url): [string, string] => ['Source (labeler)', url]),
    ...settings.PLC_URL.map((url): [string, string] => ['PLC directory', url]),
    ['Handle resolver', settings.HANDLE_RESOLVER_URL],
  ]
  return Promise.all(hasSource(settings) ? hosts.flatMap(([name, url]) => (url ? reach(name, url) : [])) : [])
}

async function reach(name: string, url: string): Promise<Check> {
  const { origin } = new URL(url.replace(/^ws/, 'http'))
  const remedy = 'Check the address in the settings, and that this machine can reach it.'
  try {
    const response = await fetch(origin, { redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) })
    await response.body?.cancel()
    const isUp = response.status < 500 || response.status === 501
    return check(
      name,
      `${origin} answers${isUp ? '' : ` ${response.status}`}`,
      isUp,
      'failed',
      'It is down. Skyweir waits for it, and loses nothing.',
    )
  } catch (error) {
    return check(
      name,
      `${origin}: ${describeError(error)}`,
      false,
      'failed',
      certificateRemedy(error) ?? remedy,
    )
  }
}
