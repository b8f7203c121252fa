import { Gate } from './gate.ts'

/** The PLC directories, in the order of PLC_URL. A directory's `fault` may answer a request in its place. */
export function directoriesOn(servers) {
  /** In front of the DID documents. */
  const gate = new Gate()
  const all = servers.map((server) => {
    const directory = { url: server.url, fault: undefined }
    server.intercept = async (url) => {
      if (didIn(url)) await gate.pass(didIn(url))
      return directory.fault?.(url)
    }
    return directory
  })
  return {
    gate,
    urls: all.map(({ url }) => url),
    /** Gives each directory its fault until `meanwhile` has ended. */
    async withFaults(faults, meanwhile) {
      for (const [index, directory] of all.entries()) directory.fault = faults[index]
      try {
        return await meanwhile()
      } finally {
        for (const directory of all) directory.fault = undefined
      }
    },
  }
}

/** The DID whose document is asked for. Undefined for a request for the export. */
export function didIn({ pathname }) {
  return pathname.startsWith('/did') ? decodeURIComponent(pathname.slice(1)) : undefined
}
