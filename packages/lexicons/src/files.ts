import { readdir, readFile, stat } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { decodeText, describeError } from '@skyweir/runtime'
import { unzipSync } from 'fflate'
import { BadLexicon, type LexiconFile } from './document.ts'

const MAX_FILES = 2000
/** The limit on one file, and on everything that a ZIP unpacks to. */
const MAX_LEXICON_BYTES = 10_000_000

/** Whether a path is a JSON file, and not a hidden file, macOS metadata or part of an npm package's own setup. */
function isLexiconName(path: string): boolean {
  const isStray = (part: string) =>
    /^(\.[^.]|__MACOSX$|node_modules$|(package(-lock)?|tsconfig)\.json$)/.test(part)
  return /\.json$/i.test(path) && !path.split(/[\\/]/).some(isStray)
}

/** One JSON document, an array of them, or a ZIP of such files, told apart by their content. */
export function unpackLexicons(name: string, bytes: Buffer): LexiconFile[] {
  const files = bytes.toString('latin1', 0, 2) === 'PK' ? unzip(name, bytes) : parseJson(name, bytes)
  return counted(name, files)
}

/** Reads a JSON file, a ZIP, or a folder with JSON files at any depth. */
export async function readLexiconsAt(path: string): Promise<LexiconFile[]> {
  const read = async (file: string) => {
    if ((await stat(file)).size > MAX_LEXICON_BYTES)
      throw new BadLexicon(file, [], `it is over ${MAX_LEXICON_BYTES} bytes`)
    return readFile(file)
  }
  try {
    if (!(await stat(path)).isDirectory()) return unpackLexicons(basename(path), await read(path))
    const files: LexiconFile[] = []
    for (const name of await listLexiconFiles(path))
      files.push(...parseJson(name, await read(join(path, name))))
    return counted(path, files)
  } catch (error) {
    throw error instanceof BadLexicon ? error : new BadLexicon(path, [], describeError(error))
  }
}

/** Skips folders such as `..data`, where Kubernetes keeps a second copy of a mounted ConfigMap's files. */
export async function listLexiconFiles(folder: string): Promise<string[]> {
  return (await readdir(folder, { recursive: true }))
    .filter((name) => isLexiconName(name) && !name.startsWith('..'))
    .sort()
}

function counted(name: string, files: LexiconFile[]): LexiconFile[] {
  if (files.length === 0) throw new BadLexicon(name, [], 'it has no lexicon in it')
  if (files.length > MAX_FILES) throw new BadLexicon(name, [], `it has more than ${MAX_FILES} lexicons in it`)
  return files
}

function parseJson(name: string, bytes: Buffer): LexiconFile[] {
  try {
    const json: unknown = JSON.parse(decodeText(bytes))
    return Array.isArray(json)
      ? json.map((item, index) => ({ name: `${name}[${index}]`, json: item }))
      : [{ name, json }]
  } catch (error) {
    throw new BadLexicon(name, [], `it is not JSON: ${describeError(error)}`)
  }
}

function unzip(name: string, bytes: Buffer): LexiconFile[] {
  let entries: Record<string, Uint8Array>
  let total = 0
  let seen = 0
  try {
    entries = unzipSync(bytes, {
      filter({ name, size, originalSize }) {
        if (++seen > MAX_FILES * 10) throw new Error(`it has more than ${MAX_FILES * 10} entries`)
        if (!isLexiconName(name)) return false
        // Declared sizes are safe to trust, since fflate unpacks no more than an entry declares.
        total += Math.max(size, originalSize)
        if (total > MAX_LEXICON_BYTES) throw new Error(`it unpacks to over ${MAX_LEXICON_BYTES} bytes`)
        return true
      },
    })
  } catch (error) {
    throw new BadLexicon(name, [], `the ZIP cannot be read: ${describeError(error)}`)
  }
  return Object.entries(entries).flatMap(([file, content]) => parseJson(file, Buffer.from(content)))
}
