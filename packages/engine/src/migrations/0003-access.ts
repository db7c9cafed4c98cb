export const accessMigration: string = /* sql */ `
`;
