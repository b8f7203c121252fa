const PROBE_TIMEOUT_MS = 3000

/**
 * Rejects after `PROBE_TIMEOUT_MS`, since a probe must answer even when a server has frozen with its socket
 * open.
 */
export function promptly<T>(work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer in ${PROBE_TIMEOUT_MS} ms`)), PROBE_TIMEOUT_MS)
    work.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}
