namespace SparCml.Learning.Common;

/// <summary>An error that lies with a file or its content, and not with the program. One rank passes it on for all to throw.</summary>
internal static class FileProblem
{
    public static bool Is(Exception error) => error is InvalidDataException or IOException or UnauthorizedAccessException;

    /// <returns>Null if the action succeeds.</returns>
    public static Exception? Of(Action act)
    {
        try
        {
            act();
            return null;
        }
        catch (Exception e) when (Is(e))
        {
            return e;
        }
    }

    public static void Write(BinaryWriter writer, Exception? problem)
    {
        writer.Write(problem is InvalidDataException);
        writer.Write(problem?.Message ?? "");
    }

    public static Exception? Read(BinaryReader reader)
    {
        bool isBadInput = reader.ReadBoolean();
        string message = reader.ReadString();
        return message.Length == 0 ? null : isBadInput ? new InvalidDataException(message) : new IOException(message);
    }
}
