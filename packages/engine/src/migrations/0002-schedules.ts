export const schedulesMigration: string = /* sql */ `
`;
