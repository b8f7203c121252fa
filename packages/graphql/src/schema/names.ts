/** Hands out unique, legal GraphQL names: `a-b` becomes `a_b`, and a second `a_b` becomes `a_b_`. */
export class Names {
  private readonly taken: Set<string>

  constructor(reserved: Iterable<string> = []) {
    this.taken = new Set(reserved)
  }

  take(wanted: string): string {
    let name = wanted.replace(/\W/g, '_').replace(/^(?=\d)|^_{2,}|^$/, '_')
    if (name === '_') name = 'x_'
    while (this.taken.has(name)) name += '_'
    this.taken.add(name)
    return name
  }

  /** Names that are already legal and free go first, so that an escaped name cannot take one of them. */
  takeAll(wanted: string[]): Map<string, string> {
    const isPlain = (name: string) => /^(?!__)[A-Za-z_]\w*$/.test(name) && !this.taken.has(name)
    const inTurn = [...wanted.filter(isPlain), ...wanted.filter((name) => !isPlain(name))]
    return new Map(inTurn.map((name) => [name, this.take(name)]))
  }
}

/** `org.example.claim#activity` gives `OrgExampleClaimActivity`. */
export function pascalCase(ref: string): string {
  return ref.replace(/(?:^|[^A-Za-z\d]+)(.?)/g, (_, letter: string) => letter.toUpperCase())
}

export function camelCase(ref: string): string {
  return pascalCase(ref).replace(/^./, (letter) => letter.toLowerCase())
}
