import { ADMIN_TOKEN } from './rig.ts'

/** Calls the admin routes of one API. */
export function adminOf(origin) {
  return async (method, path, body = undefined) => {
    const response = await fetch(new URL(`/admin/${path}`, origin), {
      method,
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
      body: body instanceof Uint8Array ? body : JSON.stringify(body),
    })
    const text = await response.text()
    return { status: response.status, body: text && JSON.parse(text) }
  }
}
